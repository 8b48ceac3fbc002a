import { checkCount, checkType, hasMethod, refuse } from '../base/arguments.js';
import { Tally } from '../base/tally.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { deriveUnnamed } from '../work/begin.js';
import { Failures } from './late-failures.js';
import type { Task } from './task.js';

export interface AllOptions {
  /** How many tasks may run at a time. Default: all of them. */
  limit?: number | undefined;
}

const CALL = 'all(ctx, tasks, options)';

/**
 * Runs the parts of one piece of work, at most `limit` at a time, and gives their results in order.
 * The first failure cancels the rest and is what it rejects with; once `ctx` is done, that is `ctx.err`.
 * Any other failure is reported as by `step`.
 * It settles only when every task that started has ended. It pulls `tasks` lazily, also during a drain.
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
  if (!hasMethod(tasks, Symbol.iterator)) refuse(CALL, 'tasks must be an iterable of functions', tasks);
  if (Array.isArray(tasks)) tasks.forEach(checkTask);
  checkKnownOptions(CALL, options, ['limit'], ctx);
  const { limit = Infinity } = options ?? {};
  checkCount(CALL, 'limit', limit);
  ctx.throwIfDone();

  const group = deriveUnnamed(ctx, 'all');
  const running = new Tally();
  const results: unknown[] = [];
  const failures = new Failures(group, 'all');
  const fail = (error: unknown): void => {
    failures.add(error);
    group.cancel(error);
  };
  const start = async (task: Task<unknown>): Promise<void> => {
    const index = results.length;
    results.push(undefined);
    const own = deriveUnnamed(group, 'task');
    running.add();
    try {
      results[index] = await task(own);
    } catch (error) {
      fail(error);
    }
    own.cancel();
    running.remove();
  };

  try {
    for (const task of tasks) {
      checkTask(task);
      group.throwIfDone();
      void start(task);
      if (running.count >= limit) await running.fewerThan(limit);
      group.throwIfDone();
    }
  } catch (error) {
    fail(error);
  }
  await running.empty();
  group.cancel();
  failures.throwFirst();
  ctx.throwIfDone();
  return results;
}

function checkTask(task: unknown): void {
  checkType(CALL, 'each task', task, 'function');
}
