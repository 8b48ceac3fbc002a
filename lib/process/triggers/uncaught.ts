import { fieldOf } from '../../base/failures.js';
import { abortIn } from '../../context/abort-errors.js';
import { endedBy } from '../../context/ended-by.js';
import { isContextError } from '../../context/error.js';
import type { Context } from '../../context/types.js';
import { EXCEPTION, REJECTION } from '../../lifecycle/story/trouble.js';

/** A client that hangs up must not stop a server, so the end of any context counts. */
export function isEndOfAnyContext(context: Context, error: unknown): boolean {
  return isContextError(error) || isContextError(abortIn(error)?.reason) || endedBy(context, error);
}

/** Whether `error` is the end of a context whose task has returned. The end of a request always has a cause or a deadline. */
export function isReleaseOfContext(error: unknown): boolean {
  const end = abortIn(error)?.reason ?? error;
  return isContextError(end) && end.code === 'CANCELLED' && end.cause === undefined;
}

/** Calls `onError` once for every error that would have ended the process. */
export function listenForUncaught(onError: (name: string, error: unknown) => void): void {
  // A failed top-level await comes only as an exception. Under --unhandled-rejections=strict every rejection comes
  // as one first, wrapped unless it is an Error, and then as itself.
  let raised: unknown;
  process.on('uncaughtException', (error, origin) => {
    if (origin === 'unhandledRejection') raised = error;
    onError(origin === 'unhandledRejection' ? REJECTION : EXCEPTION, error);
  });
  if (!areRejectionsFatal()) return;
  process.on('unhandledRejection', (error) => {
    const isRepeat =
      raised !== undefined && (raised === error || fieldOf(raised, 'code') === 'ERR_UNHANDLED_REJECTION');
    raised = undefined;
    if (!isRepeat) onError(REJECTION, error);
  });
}

/** Whether anything but `listenForUncaught` listens, and so would keep the process alive without it. */
export function hasOtherRejectionListener(): boolean {
  // Next.js keeps the listeners behind one of its own, and shows them only through this method.
  return process.listeners('unhandledRejection').length > (areRejectionsFatal() ? 1 : 0);
}

const FLAG = /(?:^|\s)--unhandled[-_]rejections[=\s]+([\w-]+)/g;

/** False if Node was started with an --unhandled-rejections mode under which a program carries on. */
function areRejectionsFatal(): boolean {
  // Node has no API for this. Its last flag wins, and the command line comes after NODE_OPTIONS.
  const flags = [process.env.NODE_OPTIONS ?? '', ...process.execArgv].join(' ').replaceAll('"', '');
  const mode = Array.from(flags.matchAll(FLAG)).at(-1)?.[1] ?? 'throw';
  return mode === 'throw' || mode === 'strict';
}
