import { endedBy } from '../context/ended-by.js';
import { isContextError } from '../context/error.js';
import { foreignAbort } from '../context/foreign-abort.js';
import type { Context } from '../context/types.js';
import { EXCEPTION, REJECTION } from '../lifecycle/trouble.js';
import { areRejectionsFatal } from './rejection-flag.js';

/** A client that hangs up must not stop a server, so the end of any context counts. */
export function isEndOfAnyContext(context: Context, error: unknown): boolean {
  return isContextError(error) || isContextError(foreignAbort(error)?.reason) || endedBy(context, error);
}

/** Calls `onError` once for every error that would have ended the process. */
export function listenForUncaught(onError: (name: string, error: unknown) => void): void {
  // A failed top-level await comes only as an exception. Under --unhandled-rejections=strict every rejection comes
  // as one first, wrapped unless it is an Error, and then as itself.
  let raised: NodeJS.ErrnoException | undefined;
  process.on('uncaughtException', (error, origin) => {
    if (origin === 'unhandledRejection') raised = error;
    onError(origin === 'unhandledRejection' ? REJECTION : EXCEPTION, error);
  });
  if (!areRejectionsFatal()) return;
  process.on('unhandledRejection', (error) => {
    const isRepeat = raised && (raised === error || raised.code === 'ERR_UNHANDLED_REJECTION');
    raised = undefined;
    if (!isRepeat) onError(REJECTION, error);
  });
}
