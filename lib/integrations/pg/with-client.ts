import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { checkContextAndPool, checkUse } from './call-arguments.js';
import { type Loan, withLoan } from './loan.js';
import { mayLeaveState } from './sql-text.js';

const CALL = 'withClient(ctx, pool, use)';
const TERMS = { name: 'pg client', isAtomic: false };

/**
 * Borrows a client for `use`, and gives it back. It is a step named 'pg client', and giving up in the pool's queue
 * loses no client.
 *
 * - When `ctx` ends, the statement that is running is cancelled in the server, later ones on this client are refused,
 *   and the call rejects with `ctx.err`, even if `use` caught the statement's error. If the end cut nothing short, what
 *   `use` returns is still returned.
 * - The context of `use` also ends when the connection is lost. If `use` then throws that end, the call rejects with the
 *   connection's error.
 * - Each statement outside a transaction is committed by itself, and a later failure does not undo it. If one may have been
 *   committed without `use` getting its result, it and the call reject with an `UnknownOutcomeError`.
 * - The next borrower never meets that cancellation, or an open transaction. A client that is not back in order within
 *   two seconds is closed.
 * - Statements that `use` started and did not await are awaited. If one fails, or if `use` leaves a transaction or a
 *   cursor open, the call rejects. Such a cursor is ended after two seconds.
 * - The client takes no statement once `use` has returned.
 * - If `use` throws, the statements that it left are cancelled. So is one that `query_timeout` fails, which fails its
 *   transaction. A COPY TO that is destroyed early is cancelled too, but in a transaction its rest is read and dropped.
 * - A statement with a callback, a cursor and a stream get pg's own errors, such as 57014. Giving up a cursor or a COPY
 *   commits nothing, and closes its connection. Behind PgBouncer, a read that begins in that moment runs to the end of
 *   its batch.
 * - `client.release()` does nothing. With `true` or an error, the client is closed when `use` is done. It is also
 *   closed if the server has turned read-only, or a prepared statement is outdated.
 * - After `ctx` has ended, the client is closed if `use` has sent SET, LISTEN, PREPARE, DECLARE, CREATE TEMP,
 *   `set_config` or `pg_advisory_lock`. If a function of your own does one of those, call `client.release(true)` before
 *   it. SET LOCAL and `pg_advisory_xact_lock` cost no connection.
 *
 * A cancel request takes a second connection, with no login and no place in the pool, and a pool has at most `max` of
 * them open. It goes to the address that the client reached, with the same TLS settings and through the pool's `stream`
 * function, which must lead to the same server. With pg's `pipeline` option the statements are sent at once, so none
 * can be refused. Each is cancelled in its turn. A connection that the pool is still opening cannot be cancelled, and
 * `pool.end()` waits for it, so set `connectionTimeoutMillis`.
 */
export async function withClient<T>(
  ctx: Context,
  pool: Pool,
  use: (ctx: Context, client: PoolClient) => T | PromiseLike<T>,
): Promise<T> {
  checkContextAndPool(CALL, ctx, pool);
  checkUse(CALL, use);
  return await withLoan(ctx, pool, TERMS, (_, loan) => use(loan.deriveContextOfUse(), lentClient(loan)));
}

/**
 * @internal The client as `use` sees it. The pool lends the same object again and again, so only a stand-in for each loan
 * can tell a statement of the present borrower from one of a borrower that kept the client.
 */
export function lentClient(loan: Loan): PoolClient {
  const { client } = loan.backend;
  const replaced: Record<PropertyKey, unknown> = {
    query: (...args: unknown[]) => {
      const text = typeof args[0] === 'string' ? args[0] : (args[0] as { text?: unknown } | undefined)?.text;
      // A borrower undoes such a statement in a `finally`, whose own statement is refused once the context has ended.
      if (typeof text === 'string' && mayLeaveState(text)) loan.discardClientIfCancelled();
      return loan.query(...args);
    },
    // Code that was written for `pool.connect` releases its client. That happens anyway, when it is safe.
    release: (shouldDiscard?: unknown) => {
      if (shouldDiscard) loan.discardClient();
    },
    end: (callback: () => void) => {
      loan.throwIfClosed();
      return client.end(callback);
    },
  };
  return new Proxy(client, {
    get: (target, key): unknown => (Object.hasOwn(replaced, key) ? replaced[key] : Reflect.get(target, key)),
  });
}
