import { isUnknownOutcome } from '../base/failures.js';
import { checkContext, isDone } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkTasks, Nursery } from './nursery.js';
import type { Task } from './task.js';

const CALL = 'any(ctx, tasks)';

/**
 * Starts every task, and gives the first success. It cancels the other tasks, and settles only when they have ended.
 *
 * - If all fail, or there are none, it rejects with an AggregateError that has their errors in the order of the tasks.
 * - If `ctx` ends first, it rejects with `ctx.err`. A success is returned even if it comes after that.
 * - In place of either, it rejects with a task's failure of unknown outcome, whose code is '08007'.
 * - What a task throws once it has been cancelled is reported as by `step`, and what it returns then is dropped.
 * - A failure that it has gone on from is not logged, even if the context ends afterwards. The same goes for `retry`.
 */
export async function any<T>(ctx: Context, tasks: Iterable<Task<T>>): Promise<T> {
  checkContext(CALL, ctx);
  checkTasks(CALL, tasks);
  ctx.throwIfDone();

  const nursery = new Nursery(ctx, 'any');
  const errors: unknown[] = [];
  let winner: { result: T } | undefined;
  const compete = async (own: Context, task: Task<T>, index: number): Promise<void> => {
    errors.push(undefined);
    try {
      const result = await task(own);
      winner ??= { result };
      nursery.ctx.cancel('another task has succeeded');
    } catch (error) {
      if (winner) nursery.report(error);
      else if (isDone(nursery.ctx)) throw error;
      else errors[index] = error;
    }
  };

  await nursery.startEach(CALL, tasks, Infinity, (task, index) => nursery.run((own) => compete(own, task, index)));
  await nursery.close();
  if (!winner) failIfUnknown(nursery, errors);
  nursery.release();
  if (winner) return winner.result;
  ctx.throwIfDone();
  throw new AggregateError(errors, errors.length === 0 ? `${CALL}: there are no tasks.` : 'Every task has failed.');
}

/** Neither `ctx.err` nor an AggregateError would tell the caller that a task may have taken effect. */
function failIfUnknown(nursery: Nursery, errors: unknown[]): void {
  const unknown = errors.find((error) => isUnknownOutcome(error));
  if (!unknown) return;
  nursery.fail(unknown);
  for (const error of errors) if (error !== undefined) nursery.report(error);
}
