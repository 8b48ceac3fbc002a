import { checkContext } from './context.js';
import { isForeignAbort, isTimeout } from './error.js';
import type { Context } from './types.js';

/**
 * Whether `error` is the end of `ctx` or of `ctx.untilDrain`: that very error, or a library's own AbortError
 * once `ctx` drains. Never true while `ctx` is active, for the timeout of some other context, or for an
 * ordinary error that only has the end as its `cause`.
 */
export function endedBy(ctx: Context, error: unknown): boolean {
  checkContext('endedBy(ctx, error)', ctx);
  if (!ctx.draining || error === undefined) return false;
  const isOwn = (candidate: unknown): boolean => candidate === ctx.err || candidate === ctx.untilDrain.err;
  return isOwn(error) || (isForeignAbort(error) && (!isTimeout(error.cause) || isOwn(error.cause)));
}
