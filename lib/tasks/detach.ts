import { ignore } from '../base/failures.js';
import { Tally } from '../base/tally.js';
import { quote } from '../base/text.js';
import { isDone } from '../context/context.js';
import { tellsOfDrain } from '../context/error.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { failure } from '../logging/line.js';
import { log } from '../logging/log.js';
import { reportCut } from './late-failures.js';
import { checkStep, runStep, type StepOptions } from './step.js';
import type { Task } from './task.js';

/**
 * Starts a step that outlives its caller, such as a receipt after the response. The task's context has the values of
 * `ctx`, but neither its deadline nor its cancellation, so it starts even if `ctx` is done.
 *
 * - It follows the nearest lifecycle above `ctx` instead. A stop waits for it, and cancels it when the grace ends, so that
 *   it can unwind before the cleanups. One that a cleanup starts counts as part of that cleanup.
 * - With no lifecycle, it follows the root of the tree: a context from `signalContext`, `testContext` or `joinContext`, or
 *   else the outermost one above `ctx`, if that is from your own `background.withCancel()`.
 * - A failure is logged, and so is a task that cannot start because what it follows has ended. The promise rejects too,
 *   and need not be awaited.
 * - With no lifecycle, nothing cancels the task if the outermost context is `ctx` itself, is a step's or has a
 *   deadline.
 */
export function detach<T>(ctx: Context, name: string, task: Task<T>, options?: StepOptions): Promise<T> {
  try {
    checkStep('detach(ctx, name, task, options)', ctx, name, task, options);
  } catch (error) {
    // A wrong argument is not logged, so this rejection must go unhandled if the caller ignores it.
    return Promise.reject(error);
  }
  const inside = seam(ctx);
  const outliving = inside.underRoot?.() ?? ctx.withoutCancel();
  const logFailure = (what: string, error: unknown): void => {
    log(failure('detached-failed', `${quote(name)} ${what}`, error, { name }), ctx);
  };

  if (isDone(outliving)) {
    logFailure('came too late to start', outliving.err);
    reportCut(outliving, name);
  }
  const result = runStep(outliving, name, task, options, (error) => {
    const isOnlyTheStop = outliving.draining && (error === outliving.err || tellsOfDrain(error));
    if (!isOnlyTheStop || error === undefined) logFailure('failed', error);
  });
  result.catch(ignore);
  inside.surroundings?.().hooks?.detached?.(result);
  return result;
}

/**
 * @internal Counts the tasks that are detached below `ctx`, for an owner that must not end before them. That context must
 * have just been derived.
 */
export function countDetached(ctx: Context, onFailure: (error: unknown) => void = ignore): Tally {
  const running = new Tally();
  seam(ctx).hook({
    detached(result) {
      running.add();
      void result.catch(onFailure).then(() => running.remove());
    },
  });
  return running;
}
