import { UNKNOWN_OUTCOME } from '../../base/failures.js';

/**
 * A call has failed, and yet its work may have been committed, whole or in part. Look for its rows before you repeat it.
 * `cause` is the error that the call would otherwise have rejected with.
 *
 * `step`, `all` and the other task functions pass it on in place of `ctx.err`, and `retry` does not repeat it.
 */
export class UnknownOutcomeError extends Error {
  override readonly name = 'UnknownOutcomeError';
  /** SQL's transaction_resolution_unknown. */
  readonly code: '08007' = UNKNOWN_OUTCOME;

  constructor(
    cause?: unknown,
    message = 'The server did not tell how a statement ended, so it may or may not have been committed.',
  ) {
    super(message, { cause });
  }
}
