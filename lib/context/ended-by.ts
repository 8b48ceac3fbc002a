import { isObject } from '../base/arguments.js';
import { abortIn, isInterruption, isLibraryTimeout, quotes, repeatedIn } from './abort-errors.js';
import { checkContext } from './context.js';
import { type ContextError, isContextError, isTimeout } from './error.js';
import type { Context } from './types.js';

/**
 * Whether `error` is only the end of `ctx` or of `ctx.untilDrain`. It is never true while `ctx` is active, or for the
 * timeout of some other context.
 *
 * - From the drain on, it is true for that very error, for the error of a context that followed its signal, and for a
 *   library's error whose class, name or code says that it is an abort, or that only repeats one of these.
 * - Once `ctx` is done, it is also true for an error whose chain of causes leads to one of these, for a server's
 *   word that it has cancelled the request, and for a body or stream that was cut short. An error with a `code` of
 *   its own tells of more than its cause does, so the chain ends there.
 * - Once `ctx` has timed out, it is also true for a library's timeout.
 *
 * An abort that does not carry its reason passes for the end also if your own AbortController caused it, so limit a
 * call with `withTimeout`. Give a `code` to a failure that must never pass for the end.
 */
export function endedBy(ctx: Context, error: unknown): boolean {
  checkContext('endedBy(ctx, error)', ctx);
  if (!ctx.draining) return false;
  try {
    return leadsToEnd(error, { done: ctx.err, drained: ctx.untilDrain.err }, 0);
  } catch {
    // A getter or a proxy has thrown.
    return false;
  }
}

/** Causes can form a circle. */
const LONGEST_CHAIN = 10;

interface Ends {
  readonly done: ContextError | undefined;
  readonly drained: ContextError | undefined;
}

function leadsToEnd(error: unknown, { done, drained }: Ends, depth: number): boolean {
  if (!isObject(error) || depth > LONGEST_CHAIN) return false;
  const isEnd = (inner: unknown): boolean => leadsToEnd(inner, { done, drained }, depth + 1);
  const ends = [done, drained].filter((end) => end !== undefined);
  const isOwn = (candidate: unknown): boolean => ends.some((end) => end === candidate);
  if (isOwn(error)) return true;
  if (isContextError(error)) return isOwn(error.cause);

  const abort = abortIn(error);
  if (abort) return !isTimeout(abort.reason) || isOwn(abort.reason);
  if (ends.some((end) => quotes(error, end)) || isEnd(repeatedIn(error))) return true;

  // During a drain the work still runs, and an error in the program's own words decides whether the stop is clean.
  if (!done) return false;
  if (isInterruption(error) || (isTimeout(done) && isLibraryTimeout(error))) return true;
  if (error.code !== undefined) return false;
  const { cause, errors } = error;
  return Array.isArray(errors) && errors.length > 0 ? errors.every(isEnd) : isEnd(cause);
}
