import { checkOptional, checkPeriod, checkType } from '../base/arguments.js';
import { now } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { checkContext, isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { beginWork } from '../work/begin.js';
import type { Entry } from '../work/group.js';
import { errorForCaller, nameUnder } from './late-failures.js';
import { runTask, type Task } from './task.js';
import { sleep } from './wait.js';

export interface EveryOptions {
  /** Is awaited for each run that fails, and then `every` carries on. */
  onError?: ((error: unknown) => unknown) | undefined;
}

/**
 * Runs `task` now and then every `ms`, without drift or overlap: a beat that a slow run misses is skipped.
 * On a drain it lets the run in hand finish, and resolves. It rejects with `ctx.err` once `ctx` is done,
 * and with a run's failure unless `onError` takes it. A failure after the end is reported as by `step`.
 */
export async function every(ctx: Context, ms: number, task: Task<unknown>, options?: EveryOptions): Promise<void> {
  const call = 'every(ctx, ms, task, options)';
  checkContext(call, ctx);
  checkPeriod(call, 'ms', ms);
  checkType(call, 'task', task, 'function');
  checkKnownOptions(call, options, ['onError'], ctx);
  const onError = options?.onError;
  checkOptional(call, 'onError', onError, 'function');
  ctx.throwIfDone();

  const loop = beginWork(ctx, 'loop', 'every', { hasOwnContext: false });
  try {
    await repeat(ctx, loop, ms, task, onError);
  } finally {
    loop.end();
  }
}

async function repeat(
  ctx: Context,
  loop: Entry,
  ms: number,
  task: Task<unknown>,
  onError: EveryOptions['onError'],
): Promise<void> {
  const start = now();
  /** When the present run was due, counted from `start`. */
  let due = 0;
  while (!ctx.draining) {
    loop.noteItems(1);
    try {
      await runTask(ctx, 'run of every', task);
    } catch (error) {
      if (isDone(ctx)) throw errorForCaller(ctx, nameUnder(ctx, 'every'), error);
      if (!endedBy(ctx, error)) {
        if (!onError) throw error;
        await onError(error);
      }
    }
    loop.noteItems(-1);
    // A timer can fire a little before the clock agrees, and the same beat must not run twice.
    const elapsed = Math.max(due, now() - start);
    const beatsToNext = Math.max(1, Math.ceil((elapsed - due) / ms));
    due += ms * beatsToNext;
    await sleep(ctx.untilDrain, due - elapsed).catch(ignore);
  }
  ctx.throwIfDone();
}
