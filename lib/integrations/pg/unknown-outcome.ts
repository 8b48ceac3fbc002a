import { UNKNOWN_OUTCOME } from '../../base/failures.js';

/**
 * A call has failed, and yet its work may have been committed, whole or in part. Look for its rows before you repeat it.
 * `cause` is the error that the call would otherwise have rejected with.
 *
 * `step`, `all` and the other task functions pass it on in place of `ctx.err`, and `retry` does not repeat it.
 *
 * It comes when:
 * - A COMMIT, or a write outside a transaction, gets no answer: the connection is lost, or the server does not stop it
 *   within two seconds, as when a function catches every `query_canceled`.
 * - A call fails after part of it was committed, as by a COMMIT inside `use` or in the middle of a text.
 * - The context ends just after a COPY FROM or a cursor has been committed, and `use` fails.
 * - pg's `query_timeout` fails a write, which may finish all the same.
 * - A CALL or a command with CONCURRENTLY is cancelled outside a transaction. The own error of such a CALL keeps its
 *   code, and has this one as its `cause`.
 *
 * A plain read gets pg's own error or `ctx.err` instead. That goes by its text, in which any but the common built-in
 * functions count as a write. A function inside a view, or in a cursor or a COPY that is given up, is taken to write
 * nothing. If it does write, use `transaction`.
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
