import { isObject } from '../base/arguments.js';
import { checkContext } from './context.js';
import { isContextError, isForeignAbort, isTimeout } from './error.js';
import type { Context } from './types.js';

/**
 * Whether `error` is the end of `ctx` or of `ctx.untilDrain`: that very error, that of a context which followed
 * its signal, or, once `ctx` drains, a library's own AbortError or the cancellation error of axios, execa or got.
 * Never true while `ctx` is active, for the timeout of some other context, or for an ordinary error that only has
 * the end as its `cause`.
 */
export function endedBy(ctx: Context, error: unknown): boolean {
  checkContext('endedBy(ctx, error)', ctx);
  if (!ctx.draining || error === undefined) return false;
  const isOwn = (candidate: unknown): boolean => candidate === ctx.err || candidate === ctx.untilDrain.err;
  if (isOwn(error)) return true;
  if (isContextError(error)) return isContextError(error.cause) && isOwn(error.cause);
  const abort = foreignAbort(error);
  return abort !== undefined && (!isTimeout(abort.reason) || isOwn(abort.reason));
}

/**
 * Node and many libraries answer an aborted signal with an error of their own. For such an error this gives the
 * signal's reason, which is undefined where the error does not carry it. For anything else it gives undefined.
 */
export function foreignAbort(error: unknown): { reason: unknown } | undefined {
  if (!isObject(error) || isContextError(error)) return undefined;

  // This is the test of axios.isCancel. axios also uses that error for an upload whose source broke off, and then
  // the request's signal has not aborted.
  if (error.__CANCEL__ === true) {
    const signal = signalIn(error.config);
    return signal?.aborted === false ? undefined : { reason: signal?.reason };
  }

  // execa documents this flag for its `cancelSignal`, and got for its promise's `cancel()`.
  if (error.isCanceled === true) return { reason: error.cause };

  // got turns a signal that timed out into a TimeoutError of its own, which it documents as having `timings`.
  if (error.name === 'TimeoutError' && 'timings' in error && signalIn(error.options)?.aborted) {
    return { reason: error.cause };
  }

  // Node, fetch, ky, undici and got. Only got leaves the reason out of `cause`.
  if (isForeignAbort(error)) return { reason: signalIn(error.options)?.reason ?? error.cause };
  return undefined;
}

function signalIn(options: unknown): { aborted?: unknown; reason?: unknown } | undefined {
  return isObject(options) && isObject(options.signal) ? options.signal : undefined;
}
