// Once its context is done, a reader closes its source. The source's `finally` may have items to requeue, so it has to
// run before anything closes the queue. But a source may also be stuck, and only time tells the two apart.

import { Timer, waitAtMost } from '../base/clock.js';
import type { Context } from '../context/types.js';
import type { Source } from '../sources/source.js';
import { beginWork } from '../work/begin.js';
import { nameUnder, reportUnlessEnd } from './late-failures.js';
import { wait } from './wait.js';

/** How long the reader's caller is kept waiting. A pull that is pending for longer is taken to be stuck. */
export const TIME_TO_ANSWER = 500;

/** How long a stop waits for a source that is not stuck in a pull, within the stop's own limits. */
const TIME_TO_CLOSE = 5000;

interface PendingPull {
  readonly answer: Promise<unknown>;
  /** It has had its time already. */
  readonly isStuck: boolean;
}

/**
 * Waits until the source has `closed`, and rejects if that fails. Once `ctx` is done it waits only briefly, or not at all
 * behind a `stuckPull`, and leaves the rest to a stop.
 */
export async function awaitClosing(
  ctx: Context,
  reader: string,
  source: Source<unknown>,
  closed: Promise<unknown>,
  stuckPull?: Promise<unknown>,
): Promise<void> {
  try {
    await wait(ctx, closed);
  } catch (error) {
    if (!hasGivenUp(ctx, error)) throw error;
    followClosing(ctx, reader, closed, stuckPull && { answer: stuckPull, isStuck: true });
    const destroyed = followDestruction(ctx, reader, source);
    if (!stuckPull) await waitAtMost(TIME_TO_ANSWER, Promise.all([closed, destroyed]));
  }
}

/**
 * Makes a stop wait until the source has `closed`, and reports its failure to do so. `reader` names the function that
 * read it. A generator does not begin to close before it has answered a `pull` that is pending.
 */
export function followClosing(ctx: Context, reader: string, closed: Promise<unknown>, pull?: PendingPull): void {
  closed.catch((error: unknown) => reportUnlessEnd(ctx, nameUnder(ctx, reader), error));
  const holdForClose = (): void => holdStop(ctx, reader, closed, TIME_TO_CLOSE);
  if (!pull) return holdForClose();
  const answered = pull.answer.then(holdForClose, holdForClose);
  if (!pull.isStuck) holdStop(ctx, reader, answered, TIME_TO_ANSWER);
}

/** The same for a Node stream, which closes in its own time, and may be made from a generator that is stuck. */
export async function followDestruction(ctx: Context, reader: string, source: Source<unknown>): Promise<void> {
  const destroyed = source.whenDestroyed?.().catch((error) => reportUnlessEnd(ctx, nameUnder(ctx, reader), error));
  if (destroyed) holdStop(ctx, reader, destroyed, TIME_TO_ANSWER);
  await destroyed;
}

/** An item takes about three promise jobs to pass each generator between its source and its reader. */
const MOST_JOBS_IN_TRANSIT = 30;

/** Whether the source has answered `pull` already, although the answer may still be on its way through other promises. */
export async function isAnswered(pull: Promise<unknown>): Promise<boolean> {
  let hasSettled = false;
  const note = (): void => void (hasSettled = true);
  pull.then(note, note);
  for (let jobs = 0; jobs < MOST_JOBS_IN_TRANSIT && !hasSettled; jobs++) await Promise.resolve();
  return hasSettled;
}

/** Whether `wait` has rejected with `error` because it gave up. A source can throw anything, undefined too. */
export function hasGivenUp(ctx: Context, error: unknown): boolean {
  return error !== undefined && error === ctx.err;
}

function holdStop(ctx: Context, reader: string, work: Promise<unknown>, limit: number): void {
  const entry = beginWork(ctx, 'chore', `closing the source of ${reader}`, { hasOwnContext: false });
  const end = (): void => {
    timer.clear();
    entry.end();
  };
  const timer = new Timer(limit, end).unref();
  work.then(end, end);
}
