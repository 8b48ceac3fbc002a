import { checkCount, checkType } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { deriveUnnamed } from '../work/begin.js';
import { errorForCaller, nameUnder } from './late-failures.js';
import { Semaphore } from './semaphore.js';
import type { Task } from './task.js';

/**
 * A semaphore for many callers to share. The result runs a task under a child of `ctx`, at most `limit` at a time, first
 * come first served.
 *
 * - A caller whose context ends leaves the queue at once, and gets `ctx.err`. A drain does not affect it.
 * - A task holds its place until it has ended, also after its context has. So a task must not await another call of the
 *   same limiter.
 * - A late result or failure is treated as by `step`.
 */
export function createLimiter(limit: number): <T>(ctx: Context, task: Task<T>) => Promise<T> {
  checkCount('createLimiter(limit)', 'limit', limit);
  const semaphore = new Semaphore(limit);
  return function limiter(ctx, task) {
    try {
      checkContext('limiter(ctx, task)', ctx);
      checkType('limiter(ctx, task)', 'task', task, 'function');
    } catch (error) {
      return Promise.reject(error);
    }
    return semaphore.hold(ctx, () => runInPlace(ctx, task));
  };
}

async function runInPlace<T>(ctx: Context, task: Task<T>): Promise<T> {
  ctx.throwIfDone();
  const own = deriveUnnamed(ctx, 'task of a limiter');
  try {
    return await task(own);
  } catch (error) {
    throw errorForCaller(ctx, nameUnder(ctx, 'limiter'), error);
  } finally {
    own.cancel();
  }
}
