import { checkCount } from '../base/arguments.js';
import { plural } from '../base/text.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import { checkTasks, Nursery } from './nursery.js';
import type { Task } from './task.js';

export interface AllOptions {
  /** How many tasks may run at a time. Default: all of them. */
  limit?: number | undefined;
}

const CALL = 'all(ctx, tasks, options)';

/**
 * Runs the parts of one piece of work, at most `limit` at a time, and gives their results in order.
 * The first failure cancels the rest and is what it rejects with; once `ctx` is done, that is `ctx.err`.
 * Any other failure is reported as by `step`. If each task has returned after one call of `stoptree/pg` at most, and
 * one of those has committed, an `UnknownOutcomeError` takes the place of `ctx.err`.
 * It settles only when every task that started has ended. It pulls `tasks` lazily, also during a drain.
 * For tasks that start more tasks, use `group`.
 *
 * Like the other functions that run several tasks, it logs the failures after the first: each message once, and ten at
 * most.
 */
export function all<const Tasks extends readonly Task<unknown>[]>(
  ctx: Context,
  tasks: Tasks,
  options?: AllOptions,
): Promise<{ -readonly [Index in keyof Tasks]: Awaited<ReturnType<Tasks[Index]>> }>;
/** Runs any iterable of tasks, such as a generator, as it runs an array. */
export function all<T>(ctx: Context, tasks: Iterable<Task<T>>, options?: AllOptions): Promise<T[]>;
export async function all(ctx: Context, tasks: Iterable<Task<unknown>>, options?: AllOptions): Promise<unknown[]> {
  checkContext(CALL, ctx);
  checkTasks(CALL, tasks);
  checkKnownOptions(CALL, options, ['limit'], ctx);
  const { limit = Infinity } = options ?? {};
  checkCount(CALL, 'limit', limit);
  ctx.throwIfDone();

  const nursery = new Nursery(ctx, 'all');
  const results: unknown[] = [];
  await nursery.startEach(CALL, tasks, limit, async (task, index) => {
    results.push(undefined);
    results[index] = await nursery.run(task);
  });
  await nursery.close();
  nursery.finish();
  if (Array.isArray(tasks) && tasks.length > results.length) warnOfAddedTasks(ctx, tasks.length - results.length);
  return results;
}

/** They cannot simply be run, since the program may be collecting them for its next call. */
function warnOfAddedTasks(ctx: Context, count: number): void {
  const fact = `${CALL}: ${plural(count, 'task')} came too late into the array, and did not run`;
  log(warning('tasks-not-run', `${fact}. For tasks that start more tasks, use group.`, { count }), ctx);
}
