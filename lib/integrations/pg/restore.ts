import { background, type Context, wait } from '../../index.js';
import type { Backend } from './backend.js';
import { requestCancel } from './cancel-request.js';
import { isAnswered, runningStatement } from './pg-internals.js';

/** How long the server gets to stop a statement and to roll back. */
const RESTORE_LIMIT = 2000;
const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 250;

/**
 * @internal Leaves the backend idle, outside a transaction and with no cancel request on its way, or else closes it.
 * It tells whether what was running succeeded all the same, and was not rolled back.
 */
export async function restore(backend: Backend): Promise<{ hasSucceeded: boolean }> {
  const limit = background.withTimeout(RESTORE_LIMIT);
  // A cursor writes straight to the connection, so a late `close` of it would reach the next borrower's statement.
  const hadCursor = backend.openCursor !== undefined;
  const earlierError = backend.lastError;
  const areRequestsHandled = await stopStatements(limit, backend).catch(() => false);
  const hasSucceeded = backend.isIdle && backend.lastError === earlierError && !backend.isInTransaction;
  const isReusable = areRequestsHandled && backend.isIdle && !hadCursor;
  if (!isReusable || !(await rollBack(limit, backend))) await backend.close();
  limit.cancel();
  return { hasSucceeded };
}

/**
 * Resolves with whether the server has handled every cancel request. They go one at a time, and the client is kept
 * meanwhile, so a pool never has more of their connections than it has clients.
 */
async function stopStatements(limit: Context, backend: Backend): Promise<boolean> {
  let areAllHandled = true;
  let pause = FIRST_PAUSE;
  // A request that overtakes its statement is ignored, so it is repeated until the statement has ended.
  while (backend.isRunning && !backend.isLost && !limit.err) {
    const statement = runningStatement(backend.client);
    if (!(await requestCancel(limit, backend))) areAllHandled = false;
    await backend.untilIdleOrLost(limit, pause);
    // Between two reads of a cursor there is nothing to cancel. The backend exits when it finds that no more will come.
    if (backend.openCursor) backend.client.connection.stream.end();
    // In pipeline mode the next statement may have begun, and it needs a request of its own.
    pause = runningStatement(backend.client) === statement ? Math.min(2 * pause, LONGEST_PAUSE) : FIRST_PAUSE;
  }
  await backend.untilIdleOrLost(limit);

  // A backend does not notice that its connection has gone until it next reads or writes.
  const mayRunOn = backend.isLost && !isAnswered(backend.client);
  if (mayRunOn && !backend.hasSentCommit && !limit.err) await requestCancel(limit, backend);
  return areAllHandled;
}

async function rollBack(limit: Context, backend: Backend): Promise<boolean> {
  if (!backend.isInTransaction) return true;
  try {
    await wait(limit, backend.client.query('ROLLBACK'));
    return backend.isIdle;
  } catch {
    return false;
  }
}
