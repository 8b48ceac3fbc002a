import { endedBy } from '../context/ended-by.js';
import { isContextError, isForeignAbort } from '../context/error.js';
import type { Context } from '../context/types.js';
import type { StopSequence } from '../lifecycle/stop-sequence.js';

// The names under which these failures are reported.
export const EXCEPTION = 'uncaught exception';
export const REJECTION = 'unhandled rejection';

/** A client that hangs up must not stop a server, so the end of any context counts. */
export function isAnEnd(context: Context, error: unknown): boolean {
  return isContextError(isForeignAbort(error) ? error.cause : error) || endedBy(context, error);
}

/** Makes every error that reaches the process a failure, except for a rejection that is only some context's end. */
export function stopOnUncaught(sequence: StopSequence): void {
  const onRejection = (error: unknown): void => {
    if (isAnEnd(sequence.context, error)) sequence.emit({ type: 'failed', kind: 'other', name: REJECTION, error });
    else sequence.fail('other', REJECTION, error);
  };

  // A failed top-level await comes only as an exception. Under --unhandled-rejections=strict every rejection comes
  // as one first, wrapped unless it is an Error, and then as itself.
  let raised: NodeJS.ErrnoException | undefined;
  process.on('uncaughtException', (error, origin) => {
    if (origin === 'unhandledRejection') onRejection((raised = error));
    else sequence.fail('other', EXCEPTION, error);
  });
  process.on('unhandledRejection', (error) => {
    const isRepeat = raised && (raised === error || raised.code === 'ERR_UNHANDLED_REJECTION');
    raised = undefined;
    if (!isRepeat) onRejection(error);
  });
}
