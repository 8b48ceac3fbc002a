import { Timer } from '../../base/clock.js';
import { UNKNOWN_OUTCOME } from '../../base/failures.js';
import { type Context, wait } from '../../index.js';
import type { Backend } from './backend.js';

/** How long a COMMIT is awaited after its context has ended. Without a limit, a silent server would keep the client. */
const COMMIT_LIMIT = 30_000;

/** @internal */
export class UnknownOutcomeError extends Error {
  readonly code = UNKNOWN_OUTCOME;

  constructor(cause: unknown) {
    super('COMMIT was sent and not answered, so the transaction may or may not have been committed.', { cause });
  }
}

/** @internal Resolves only if the transaction that BEGIN opened on this backend has been committed. */
export async function commit(ctx: Context, backend: Backend): Promise<void> {
  if (!backend.isIdle) throw backend.lastError;
  if (backend.hasLeftTransaction) {
    throw new Error('The transaction was ended by a COMMIT or ROLLBACK inside `use`. Use withClient to send your own.');
  }

  // PostgreSQL answers the COMMIT of a failed transaction with no error, only with another word.
  if ((await sendCommit(ctx, backend)) === 'ROLLBACK') {
    const message = 'The transaction was rolled back, because one of its statements had failed.';
    throw Object.assign(new Error(message, { cause: backend.transactionError }), { code: '25P02' });
  }
}

async function sendCommit(ctx: Context, backend: Backend): Promise<string> {
  const patience = ctx.withoutCancel().withCancel();
  let timer: Timer | undefined;
  const unsubscribe = ctx.onDone(() => (timer = new Timer(COMMIT_LIMIT, () => patience.cancel())));
  backend.hasSentCommit = true;
  try {
    return (await wait(patience, backend.client.query('COMMIT'))).command;
  } catch (error) {
    // A server that refuses a COMMIT stays to take the next statement. One that is shutting down may have committed.
    if (error === backend.lastError) {
      await backend.untilIdleOrLost(patience);
      if (backend.isIdle) throw error;
    }
    await backend.close();
    throw new UnknownOutcomeError(patience.err ? ctx.err : error);
  } finally {
    unsubscribe();
    timer?.clear();
    patience.cancel();
  }
}
