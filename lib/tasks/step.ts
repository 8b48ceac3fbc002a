import { checkTime, checkType } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import { runAs } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { beginWork } from '../work/begin.js';
import { errorForCaller } from './late-failures.js';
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
 *   survives `withoutCancel`. For a step that is to outlive its request, use `detach`.
 * - A result is returned even if the context has ended meanwhile, since the work was done.
 * - A failure after the context has ended becomes that context's `err`, whatever a driver chose to throw. Unless
 *   `endedBy` accepts the task's own error, that is logged, and after a mere drain it is a failure of the stop.
 *   Only a statement of unknown outcome, with the code '08007', is passed on as it is.
 * - Under a done context it starts nothing and rejects with `ctx.err`. A drain does not affect it.
 * - To catch the task's own error also after the end, run the step under `ctx.withoutCancel()`.
 */
export function step<T>(ctx: Context, name: string, task: Task<T>, options?: StepOptions): Promise<T> {
  try {
    checkStep('step(ctx, name, task, options)', ctx, name, task, options);
  } catch (error) {
    return Promise.reject(error);
  }
  return runStep(ctx, name, task, options);
}

/** @internal */
export function checkStep(call: string, ctx: Context, name: string, task: unknown, options?: StepOptions): void {
  checkContext(call, ctx);
  checkType(call, 'name', name, 'string');
  checkType(call, 'task', task, 'function');
  checkKnownOptions(call, options, ['timeout'], ctx);
  if (options?.timeout !== undefined) checkTime(call, 'timeout', options.timeout);
}

/** @internal `onFailure` is called while a stop still waits for the step, and so before a cleanup can close the log. */
export async function runStep<T>(
  ctx: Context,
  name: string,
  task: Task<T>,
  options: StepOptions | undefined,
  onFailure?: (error: unknown) => void,
): Promise<T> {
  ctx.throwIfDone();
  const timeout = options?.timeout;
  const own = timeout === undefined ? ctx.withCancel({ name }) : ctx.withTimeout(timeout, { name });
  const entry = beginWork(own, 'step', name, { parent: ctx });
  try {
    own.throwIfDone();
    return await runAs(own, task, own);
  } catch (thrown) {
    const error = errorForCaller(own, name, thrown);
    onFailure?.(error);
    throw error;
  } finally {
    own.cancel();
    entry.end();
  }
}
