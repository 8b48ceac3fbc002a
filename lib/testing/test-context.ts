import { dirname, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { refuse } from '../base/arguments.js';
import { counted, quote } from '../base/text.js';
import { background } from '../context/context.js';
import { seam } from '../context/seam.js';
import { snapshot } from '../context/snapshot/snapshot.js';
import type { CancelContext, Context, ContextOptions } from '../context/types.js';

export type TestContextOptions = ContextOptions;

type Unreleased = Map<Context, Frames>;

/** On the root itself, under a symbol that every copy of the package knows. */
const UNRELEASED = Symbol.for('stoptree.unreleased');

/** A root for one test, under which each derived context records the line that made it. Cancel it after the test. */
export function testContext(options?: TestContextOptions): CancelContext {
  const root = background.withCancel(options);
  const unreleased: Unreleased = new Map();
  // A context can be released through one of its views, which shares only its identity.
  const owners = new WeakMap<object, Context>();
  seam(root).hook({
    derived(ctx) {
      owners.set(seam(ctx).identity, ctx);
      unreleased.set(ctx, captureFrames());
    },
    released: (ctx) => unreleased.delete(owners.get(seam(ctx).identity) ?? ctx),
  });
  return Object.defineProperty(root, UNRELEASED, { value: unreleased });
}

/**
 * Throws if a context derived under this test root was never released by its owner, and names each with its file and
 * line. That includes one that has since ended by its timeout or with an ancestor, and one below `withoutCancel`.
 */
export function assertReleased(ctx: Context): void {
  const unreleased = (ctx as { [UNRELEASED]?: Unreleased } | undefined)?.[UNRELEASED];
  if (!unreleased) refuse('assertReleased(ctx)', 'ctx must be the root that testContext returned', ctx);
  if (unreleased.size === 0) return;

  const lines = Array.from(unreleased, ([leaked, frames]) => {
    const { name, age } = snapshot(leaked, { limit: 1 });
    return `${age === undefined ? 'unnamed' : quote(name)}, derived at ${callSite(frames)}`;
  });
  const count = unreleased.size === 1 ? '1 context was' : `${unreleased.size} contexts were`;
  throw new Error([`${count} never released with cancel() or \`using\`:`, ...counted(lines)].join('\n  '));
}

export interface Frames {
  stack?: string;
}

/** The text of a stack is built only when it is read, so a context that is released costs little. */
function captureFrames(): Frames {
  const frames: Frames = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 20);
  Error.captureStackTrace(frames);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return frames;
}

/** The first place outside this package and Node: for a context that an adapter derived, the call of that adapter. */
function callSite({ stack = '' }: Frames): string {
  const frames = stack.split('\n').filter((line) => /:\d+:\d+\)?$/.test(line));
  const places = frames.map(placeOf);
  // The top frame is in this file, so it shows where the package lies, even through a source map or a test runner.
  const ownFolder = dirname(dirname(places[0] ?? ''));
  const outside = places.find((place) => !place.startsWith(ownFolder + sep) && !place.startsWith('node:'));
  const deriving = frames.findIndex((frame) => /\.with(Cancel|Timeout|Deadline) /.test(frame));
  return outside ?? places[deriving + 1] ?? 'an unknown place';
}

function placeOf(frame: string): string {
  const place = frame.endsWith(')') ? frame.slice(frame.indexOf('(') + 1, -1) : frame.replace(/^\s*at (async )?/, '');
  // The line and column stay outside the URL, where they would count as part of its query.
  return place.replace(/^file:.*(?=:\d+:\d+$)/, (url) => fileURLToPath(url));
}
