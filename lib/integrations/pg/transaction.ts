import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { checkContextAndPool, checkUse } from './call-arguments.js';
import { commit, UnknownOutcomeError } from './commit.js';
import { withLoan } from './loan.js';
import { lentClient } from './with-client.js';

const CALL = 'transaction(ctx, pool, use)';

/**
 * `withClient` inside BEGIN and COMMIT. It resolves only if the transaction was committed.
 *
 * - A failure of `use` or the end of `ctx` rolls back. So does a failed statement whose error `use` caught: the call then
 *   rejects with the code '25P02'.
 * - A COMMIT that was sent is awaited, not cancelled. If the connection is lost first, or no answer comes within 30 seconds
 *   of the end of `ctx`, the call rejects with the code '08007': the transaction may or may not have been committed.
 * - `use` must leave COMMIT and ROLLBACK to this function. It may use savepoints.
 */
export async function transaction<T>(
  ctx: Context,
  pool: Pool,
  use: (ctx: Context, client: PoolClient) => T | PromiseLike<T>,
): Promise<T> {
  checkContextAndPool(CALL, ctx, pool);
  checkUse(CALL, use);

  let unknownOutcome: UnknownOutcomeError | undefined;
  try {
    return await withLoan(ctx, pool, 'pg transaction', async (ctx, loan) => {
      await loan.query('BEGIN');
      ctx.throwIfDone();
      loan.backend.hasLeftTransaction = false;
      const result = await use(ctx, lentClient(loan));
      await loan.finish();
      ctx.throwIfDone();
      loan.throwIfCutShort();
      loan.ignoreContext();
      await commit(ctx, loan.backend).catch((error: unknown) => {
        if (error instanceof UnknownOutcomeError) unknownOutcome = error;
        throw error;
      });
      return result;
    });
  } catch (error) {
    // Any later error, such as one from giving the client back, would tell the caller that nothing was stored.
    throw unknownOutcome ?? error;
  }
}
