import { checkTime, hasMethod, refuse } from '../base/arguments.js';
import { Timer } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';

type Waiter = (settled: Promise<never>) => void;

// A `then` callback cannot be taken off a promise, so one for each wait would pile up on a promise that lives long.
// Each promise gets a single callback and a set of waiters, which a waiter leaves when it gives up.
const waiting = new WeakMap<PromiseLike<unknown>, Set<Waiter>>();
const markedHandled = new WeakSet<PromiseLike<unknown>>();

/**
 * Settles as `work` does, or rejects with `ctx.err` once `ctx` is done. It gives up waiting and does not stop
 * the work. It retains nothing afterwards, and a late rejection of `work` does not go unhandled.
 *
 * Under a context that is done already it does not call the `then` of `work`, which would start a lazy query. If such
 * an object has started by itself, as a call of the OpenAI SDK has, pass `Promise.resolve(work)` to cover its rejection.
 */
export function wait<T>(ctx: Context, work: PromiseLike<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    checkContext('wait(ctx, work)', ctx);
    if (!hasMethod(work, 'then')) refuse('wait(ctx, work)', 'work must be a promise', work);
    try {
      ctx.throwIfDone();
    } catch (error) {
      markHandled(work);
      throw error;
    }
    const waiters = waiting.get(work) ?? watch(work);
    const waiter: Waiter = (settled) => {
      unsubscribe();
      resolve(settled);
    };
    const unsubscribe = ctx.onDone(() => {
      waiters.delete(waiter);
      reject(ctx.err);
    });
    waiters.add(waiter);
  });
}

function watch(work: PromiseLike<unknown>): Set<Waiter> {
  const waiters = new Set<Waiter>();
  const promise = Promise.resolve(work) as Promise<never>;
  const tell = (): void => {
    waiting.delete(work);
    for (const waiter of waiters) waiter(promise);
  };
  promise.then(tell, tell);
  waiting.set(work, waiters);
  return waiters;
}

/** Avoids the object's own `then`, which is what starts a lazy thenable such as a query builder. */
function markHandled(work: PromiseLike<unknown>): void {
  if (markedHandled.has(work)) return;
  markedHandled.add(work);
  try {
    void Promise.prototype.then.call(work, undefined, ignore);
  } catch {
    // Not a native promise, so the runtime does not track its rejection.
  }
}

/**
 * Resolves after `ms`, or rejects with `ctx.err` once `ctx` is done. A drain does not cut it short, unless you
 * pass `ctx.untilDrain`. It keeps the process alive, also for Infinity.
 */
export function sleep(ctx: Context, ms: number): Promise<void> {
  return new Promise((resolve, reject) => {
    checkContext('sleep(ctx, ms)', ctx);
    checkTime('sleep(ctx, ms)', 'ms', ms);
    ctx.throwIfDone();
    const timer = new Timer(ms, () => {
      unsubscribe();
      resolve();
    });
    const unsubscribe = ctx.onDone(() => {
      timer.clear();
      reject(ctx.err);
    });
  });
}
