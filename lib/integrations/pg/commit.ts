import { Timer } from '../../base/clock.js';
import { type Context, wait } from '../../index.js';
import type { Backend } from './backend.js';
import { runningStatement } from './pg-internals.js';
import { whyGivenUp } from './given-up.js';

/** How long a COMMIT is awaited after its context has ended. Without a limit, a silent server would keep the client. */
const COMMIT_LIMIT = 30_000;

/** @internal Resolves only if all that followed the BEGIN on this backend has been committed. */
export async function commit(ctx: Context, backend: Backend): Promise<void> {
  const givenUp = whyGivenUp(runningStatement(backend.client));
  if (givenUp) throw rolledBack(givenUp);
  if (!backend.isIdle) throw backend.lastError;
  if (backend.conversation.hasLeftTransaction) throw endedByUse();

  // PostgreSQL answers the COMMIT of a failed transaction with no error, only with another word.
  if ((await sendCommit(ctx, backend)) === 'ROLLBACK') throw rolledBack(backend.conversation.transactionError);
}

/** @internal */
export function endedByUse(): Error {
  const fact =
    "The transaction was ended by a COMMIT or ROLLBACK inside `use`, such as a builder's own transaction sends";
  return new Error(`${fact}. Use withClient to send your own.`);
}

function rolledBack(cause: Error | undefined): Error {
  const message = 'The transaction was rolled back, because one of its statements had failed.';
  return Object.assign(new Error(message, { cause }), { code: '25P02' });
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
    if (error === backend.lastError) await backend.untilIdleOrLost(patience);
    // Closing it with no answer is what makes the outcome unknown.
    if (!backend.isIdle) await backend.close();
    throw patience.err ? ctx.err : error;
  } finally {
    unsubscribe();
    timer?.clear();
    patience.cancel();
  }
}
