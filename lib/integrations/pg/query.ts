import type { Pool, QueryConfig, QueryResult, QueryResultRow } from 'pg';
import { isInstance } from '../../base/failures.js';
import { type Context, isContextError, step } from '../../index.js';
import type { Backend } from './backend.js';
import { borrow } from './borrow.js';
import { checkContextAndPool, checkStatement, copyOfConfig } from './call-arguments.js';
import { isAboutData } from './error-codes.js';
import { Loan } from './loan.js';
import { textOf } from './pg-internals.js';
import { mayLeaveState } from './sql-text.js';

const CALL = 'query(ctx, pool, text, values)';
const TERMS = { name: 'pg query', isAtomic: true };

/**
 * Runs one statement, as `pool.query` takes it, in a step. When `ctx` ends, the statement is cancelled in the server and
 * the call rejects with `ctx.err`. If the statement finishes before the cancellation reaches it, its result is returned.
 *
 * - It rejects with an `UnknownOutcomeError` if a statement that could write gets no answer, or if part of a text was
 *   committed. A procedure's own error has one as its `cause`. After any other error, nothing was stored.
 * - As `pool.query` does, it drops its client after an error, unless that was a cancellation, a bad value or a broken
 *   constraint.
 * - So a migration or a failover fails one call for each client. A statement with a `name` drops its client after a bad
 *   value or a broken constraint as well.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Rows have the type that `pool.query` gives them.
export async function query<Row extends QueryResultRow = any>(
  ctx: Context,
  pool: Pool,
  text: string | QueryConfig,
  values?: unknown[],
): Promise<QueryResult<Row>> {
  checkContextAndPool(CALL, ctx, pool);
  checkStatement(CALL, text, values);
  try {
    return await step(ctx, TERMS.name, (ctx) => run<Row>(ctx, pool, text, values));
  } catch (error) {
    // As pg does, this replaces a stack that ends at a socket with one that leads to the caller.
    if (isInstance(error, Error) && !isContextError(error)) Error.captureStackTrace(error);
    throw error;
  }
}

/** `withLoan` would do, but its chain of promises adds a tenth to the time of a quick statement. */
function run<Row extends QueryResultRow>(
  ctx: Context,
  pool: Pool,
  text: string | QueryConfig,
  values: unknown[] | undefined,
): Promise<QueryResult<Row>> {
  return new Promise((resolve, reject) => {
    const send = (backend: Backend): void => {
      const loan = new Loan(ctx, backend, TERMS);
      let isAnswered = false;
      const onAnswer = (error: unknown, result?: QueryResult<Row>): void => {
        // pg answers twice for a value that it cannot serialise.
        if (isAnswered) return;
        isAnswered = true;
        if (result) return resolve(loan.endAtOnce() ? result : loan.endAfter(() => result));
        const reason = loan.reasonFor(error);
        const config = typeof text === 'string' ? { text } : text;
        // A prepared statement keeps the types that its values had at first, so a new one may take what it refuses.
        const isHarmless = reason === ctx.err || (isAboutData(reason) && config.name === undefined);
        if (!isHarmless || mayLeaveState(textOf(backend.client, config) ?? '')) loan.discardClient();
        resolve(loan.endAfter(() => Promise.reject(reason)));
      };
      try {
        ctx.throwIfDone();
        const statement = typeof text === 'string' ? text : copyOfConfig(text);
        backend.client.query(statement as string, values!, onAnswer);
      } catch (error) {
        onAnswer(error);
      }
    };
    borrow(ctx, pool, send, reject);
  });
}
