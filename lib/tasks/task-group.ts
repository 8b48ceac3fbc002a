import { checkCount, checkType } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { Nursery } from './nursery.js';
import { Semaphore } from './semaphore.js';
import type { Task } from './task.js';

export interface GroupOptions {
  /** How many tasks may run at a time. The body is not one of them. Default: all of them. */
  limit?: number | undefined;
}

/**
 * Runs tasks that are not all known at the start, as Go's errgroup does. `body`, and the tasks themselves, start them
 * with `go`. They start in order, each under a context of its own.
 *
 * - It settles only when the body and every task have ended, with the body's result. From then on `go` throws.
 * - The first failure cancels the rest and is what it rejects with, even if the promise from `go` was caught. Once
 *   `ctx` is done, it rejects with `ctx.err`. Any other failure is reported as by `step`. A commit of `stoptree/pg`
 *   counts as in `all`.
 * - `go` never waits: a task with no place is queued, so use `forEach` for a long source. Its promise need not be
 *   awaited. A task holds its place while it waits, so with a `limit` only the body may await one.
 * - The body's context lasts until the group settles. A drain does not affect the group.
 */
export async function group<T>(
  ctx: Context,
  body: (ctx: Context, go: <R>(task: Task<R>) => Promise<R>) => T | PromiseLike<T>,
  options?: GroupOptions,
): Promise<T> {
  const call = 'group(ctx, body, options)';
  checkContext(call, ctx);
  checkType(call, 'body', body, 'function');
  checkKnownOptions(call, options, ['limit'], ctx);
  const { limit = Infinity } = options ?? {};
  checkCount(call, 'limit', limit);
  ctx.throwIfDone();

  const nursery = new Nursery(ctx, 'group');
  const semaphore = new Semaphore(limit);
  const go = <R>(task: Task<R>): Promise<R> => {
    checkType('go(task)', 'task', task, 'function');
    if (nursery.isClosed) throw new Error('go(task): the group has settled. Call go from its body or its tasks.');
    const result = semaphore.hold(nursery.ctx, () => nursery.run(task));
    nursery.keep(result);
    return result;
  };

  let result: T | undefined;
  try {
    result = await body(nursery.ctx, go);
  } catch (error) {
    nursery.fail(error);
  }
  await nursery.close();
  nursery.finish();
  return result as T;
}
