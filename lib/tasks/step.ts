import { checkTime, checkType } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import { runAs } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { beginWork } from '../work/begin.js';
import { reportUnlessEnd } from './late-failures.js';
import type { Task } from './task.js';

export interface StepOptions {
  /** A deadline for the step's context. */
  timeout?: number | undefined;
}

/**
 * Runs one named piece of work under a child of `ctx`, and releases that child when the task returns.
 *
 * - Until then, snapshots and stop reports list it, even after its context is done.
 * - Until then, the nearest server or lifecycle above `ctx` waits for it, within the stop's usual limits. That link
 *   survives `withoutCancel`, so `void step(ctx.withoutCancel(), …)` outlives its request and still finishes before the
 *   process exits.
 * - A result is returned even if the context has ended meanwhile, since the work was done.
 * - A failure after the context has ended becomes that context's `err`, whatever a driver chose to throw. Unless
 *   `endedBy` accepts the task's own error, that is logged, and after a mere drain it is a failure of the stop.
 * - Under a done context it starts nothing and rejects with `ctx.err`. A drain does not affect it.
 */
export async function step<T>(ctx: Context, name: string, task: Task<T>, options?: StepOptions): Promise<T> {
  const call = 'step(ctx, name, task, options)';
  checkContext(call, ctx);
  checkType(call, 'name', name, 'string');
  checkType(call, 'task', task, 'function');
  checkKnownOptions(call, options, ['timeout'], ctx);
  const timeout = options?.timeout;
  if (timeout !== undefined) checkTime(call, 'timeout', timeout);
  ctx.throwIfDone();

  const own = timeout === undefined ? ctx.withCancel({ name }) : ctx.withTimeout(timeout, { name });
  const entry = beginWork(own, 'step', name, { parent: ctx });
  try {
    own.throwIfDone();
    return await runAs(own, task, own);
  } catch (error) {
    if (!own.err) throw error;
    reportUnlessEnd(own, name, error);
    throw own.err;
  } finally {
    own.cancel();
    entry.end();
  }
}
