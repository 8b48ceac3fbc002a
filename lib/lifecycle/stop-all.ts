import { checkDuration, hasMethod, refuse } from '../base/arguments.js';
import { describe } from '../base/text.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { isLifecycle } from './brand.js';
import type { StopOptions, Stopper } from './contract.js';
import { followIfInCleanup } from './nesting.js';

/**
 * Stops all of them at once, and waits for every one. Then it rejects with an AggregateError if any threw,
 * or is a lifecycle with failures. What a lifecycle cancels or abandons is in its own report. It is also in that of
 * a stopping lifecycle that it is below, of one whose cleanup makes this call before any `await`, and of `main`'s.
 */
export async function stopAll(stoppers: Iterable<Stopper>, options?: StopOptions): Promise<void> {
  const call = 'stopAll(stoppers, options)';
  if (!hasMethod(stoppers, Symbol.iterator)) refuse(call, 'stoppers must be an iterable', stoppers);
  const list = [...stoppers];
  for (const stopper of list) {
    if (!isStopper(stopper)) refuse(call, 'each stopper must have stop() and a stopped promise', stopper);
  }
  checkStopOptions(call, options);

  list.filter(isLifecycle).forEach(followIfInCleanup);
  const errors = (await Promise.all(list.map((stopper) => errorsOfStop(stopper, options)))).flat();
  if (errors.length > 0) throw new AggregateError(errors, `Stopped with failures: ${errors.map(describe).join('; ')}`);
}

async function errorsOfStop(stopper: Stopper, options: StopOptions | undefined): Promise<unknown[]> {
  try {
    // Both are awaited together, because a stopper whose stop() fails may never settle `stopped`, or may reject it too.
    const stopped = Promise.resolve(stopper.stopped);
    await Promise.all([stopped, new Promise((resolve) => resolve(stopper.stop(options)))]);
    return isLifecycle(stopper) ? (await stopper.stopped).failures.map(({ error }) => error) : [];
  } catch (error) {
    return [error];
  }
}

/** @internal */
export function isStopper(value: unknown): value is Stopper {
  return hasMethod(value, 'stop') && hasMethod((value as Partial<Stopper>).stopped, 'then');
}

/** @internal */
export function checkStopOptions(call: string, options: StopOptions | undefined, ctx?: Context): void {
  checkKnownOptions(call, options, ['grace', 'cause'], ctx);
  if (options?.grace !== undefined) checkDuration(call, 'grace', options.grace);
}
