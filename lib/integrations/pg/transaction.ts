import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { checkContextAndPool, checkUse } from './call-arguments.js';
import { commit, endedByUse } from './commit.js';
import { withLoan } from './loan.js';
import { lentClient } from './with-client.js';

const CALL = 'transaction(ctx, pool, use)';
const TERMS = { name: 'pg transaction', isAtomic: true };

/**
 * `withClient` inside BEGIN and COMMIT, as a step named 'pg transaction'. A result means that it was committed, an
 * `UnknownOutcomeError` that some or all of it may have been, and any other error that none of it was.
 *
 * - A failure of `use` or the end of `ctx` rolls back. So does a failed statement whose error `use` caught: the call then
 *   rejects with the code '25P02'.
 * - A COMMIT that was sent is awaited, not cancelled. The outcome is unknown if the connection is lost first, or if no
 *   answer comes within 30 seconds of the end of `ctx`.
 * - `use` must leave COMMIT and ROLLBACK to this function. It may use savepoints.
 * - If `use` ends the transaction itself, the call rejects, with an `UnknownOutcomeError` if anything is stored. After
 *   a ROLLBACK, later statements are refused. A COMMIT AND CHAIN is no error unless the call then fails.
 * - The error of code '25P02' has the statement's as its `cause`. If the server refuses COMMIT, the call rejects with
 *   its error, or with `ctx.err` if there is one. The outcome of a call that a stop has abandoned is unknown.
 */
export async function transaction<T>(
  ctx: Context,
  pool: Pool,
  use: (ctx: Context, client: PoolClient) => T | PromiseLike<T>,
): Promise<T> {
  checkContextAndPool(CALL, ctx, pool);
  checkUse(CALL, use);
  return await withLoan(ctx, pool, TERMS, async (ctx, loan) => {
    await loan.query('BEGIN');
    ctx.throwIfDone();
    const { conversation } = loan.backend;
    conversation.hasLeftTransaction = false;
    // After a rollback, a further statement would be committed by itself, without those that came before it.
    loan.objection = () => (conversation.hasLeftTransaction && !loan.hasCommitted ? endedByUse() : undefined);
    const result = await use(loan.deriveContextOfUse(), lentClient(loan));
    await loan.finish();
    ctx.throwIfDone();
    loan.throwIfCutShort();
    loan.ignoreContext();
    await commit(ctx, loan.backend);
    return result;
  });
}
