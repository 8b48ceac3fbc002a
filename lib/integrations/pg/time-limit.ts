import { Timer } from '../../base/clock.js';
import type { CancelContext, Context } from '../../index.js';

const SLICE = 100;

/**
 * @internal A child of `ctx` that ends after `ms` in which the event loop could run. A deadline would pass while the loop
 * is blocked, before a cancel request has been sent or an answer that has long come has been read.
 */
export function withTimeLimit(ctx: Context, ms: number, name?: string): CancelContext {
  const limit = ctx.withCancel({ name });
  let timer: Timer | undefined;
  const countDown = (left: number): void => {
    if (left <= 0) limit.cancel();
    else timer = new Timer(Math.min(left, SLICE), () => countDown(left - SLICE));
  };
  if (ms !== Infinity) countDown(ms);
  limit.onDone(() => timer?.clear());
  return limit;
}
