import { refuse } from '../base/arguments.js';
import { counted, plural, quote } from '../base/text.js';
import { background } from '../context/context.js';
import { seam } from '../context/seam.js';
import { snapshot } from '../context/snapshot/snapshot.js';
import type { CancelContext, Context, ContextOptions } from '../context/types.js';
import { Activity } from './activity.js';
import { type Frames, isOutside, locate, readFrames } from './call-sites.js';

export type TestContextOptions = ContextOptions;

// These are on the root itself, under symbols that every copy of the package knows.
const UNRELEASED = Symbol.for('stoptree.unreleased');
const ACTIVITY = Symbol.for('stoptree.activity');

interface Records {
  readonly [UNRELEASED]: Map<Context, Frames>;
  readonly [ACTIVITY]: Activity;
}

/**
 * A root for one test, under which each context and piece of work records the line that made it. Cancel it afterwards.
 *
 * Call `assertIdle` and `assertReleased` in the test itself: if an `afterEach` hook throws, Mocha skips the rest of the
 * `describe`. Fake timers may be removed before or after the root is cancelled.
 */
export function testContext(options?: TestContextOptions): CancelContext {
  return createTestRoot(new Activity(), options);
}

/** @internal */
export function createTestRoot(activity: Activity, options?: TestContextOptions): CancelContext {
  const root = background.withCancel(options);
  const { hooks, unreleased } = activity;
  seam(root).hook({ ...hooks, root: { ctx: root } });
  return Object.defineProperties(root, { [UNRELEASED]: { value: unreleased }, [ACTIVITY]: { value: activity } });
}

/**
 * Throws if a context derived under this test root was never released by its owner, and names each with its file and
 * line. That includes one that has since ended by its timeout or with an ancestor, and one below `withoutCancel`.
 */
export function assertReleased(ctx: Context): void {
  const unreleased = recordsOf(ctx)[UNRELEASED];
  if (!unreleased) refuse('assertReleased(ctx)', 'ctx must be the root that testContext returned', ctx);
  if (unreleased.size === 0) return;

  const lines = Array.from(unreleased, ([leaked, frames]) => {
    const { name, age } = snapshot(leaked, { limit: 1 });
    return `${age === undefined ? 'unnamed' : quote(name)}, derived at ${derivingPlace(frames)}`;
  });
  const count = unreleased.size === 1 ? '1 context was' : `${unreleased.size} contexts were`;
  throw new Error([`${count} never released with cancel() or \`using\`:`, ...counted(lines)].join('\n  '));
}

/**
 * Throws if anything still goes on below this test root, and names each with the line that began it: a loop, step,
 * worker, command, call, server or lifecycle, a pending `sleep` or `wait`, or a listener from `onDone`. It also sees
 * below `withoutCancel`. Call it before you cancel the root, since that ends every sleep, wait and listener.
 */
export function assertIdle(root: Context): void {
  const activity = recordsOf(root)[ACTIVITY];
  if (!activity) refuse('assertIdle(root)', 'root must be the one that testContext returned', root);
  const lines = activity.describe();
  if (lines.length === 0) return;
  const heading = `${plural(lines.length, 'thing')} ${lines.length === 1 ? 'is' : 'are'} still going on:`;
  throw new Error([heading, ...counted(lines)].join('\n  '));
}

function recordsOf(root: unknown): Partial<Records> {
  return root ?? {};
}

/** The first place outside this package and Node: for a context that an adapter derived, the call of that adapter. */
function derivingPlace(captured: Frames): string {
  const frames = readFrames(captured);
  const deriving = frames.findIndex(({ name }) => /^with(Cancel|Timeout|Deadline)$/.test(name));
  return locate(frames.find(isOutside) ?? frames[deriving + 1]);
}
