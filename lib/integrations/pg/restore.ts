import { background, type Context, wait } from '../../index.js';
import type { Backend } from './backend.js';
import { requestCancel } from './cancel-request.js';
import { isAnswered, runningStatement, sentStatements } from './pg-internals.js';
import { withTimeLimit } from './time-limit.js';

/** How long the server gets to stop a statement and to roll back. */
const RESTORE_LIMIT = 2000;
const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 250;

/**
 * @internal Leaves the backend idle, outside a transaction and with no cancel request on its way, or else closes it.
 * It tells whether what was running succeeded all the same, and was not rolled back. An open stream fails with `reason`.
 */
export async function restore(backend: Backend, reason: Error): Promise<{ hasSucceeded: boolean }> {
  const { conversation } = backend;
  const limit = withTimeLimit(background, RESTORE_LIMIT);
  const successesIfAll = conversation.successes + sentStatements(backend.client).length;
  // A cursor writes straight to the connection, so a late `close` of it would reach the next borrower's statement.
  const hadCursor = backend.openCursor !== undefined;
  const shouldHangUp = abandonCursor(backend, reason);
  const areRequestsHandled = await stopStatements(limit, backend, shouldHangUp).catch(() => false);
  const hasSucceeded = conversation.successes >= successesIfAll && !backend.isInTransaction;
  const isReusable = areRequestsHandled && backend.isIdle && !hadCursor;
  if (!isReusable || !(await rollBack(limit, backend))) await backend.close();
  limit.cancel();
  return { hasSucceeded };
}

/**
 * @internal Sends one cancel request for the running statement, while its borrower goes on. What that sends meanwhile is
 * held back, so that the request cannot hit it. If the request may still be on its way, the connection is failed.
 */
export async function interrupt(backend: Backend): Promise<void> {
  const { stream } = backend.client.connection;
  const limit = withTimeLimit(background, RESTORE_LIMIT);
  stream.cork();
  const wasHandled = await requestCancel(limit, backend).catch(() => false);
  limit.cancel();
  if (wasHandled) stream.uncork();
  else stream.destroy(new Error('The server did not take the cancel request for a statement that was given up.'));
}

/**
 * While a cursor or a COPY waits for this side, a cancel request does not end it. This sees to it that such a one can no
 * longer be committed, and tells whether there is one. A COPY FROM that has all its data is a statement like any other.
 */
function abandonCursor(backend: Backend, reason: Error): boolean {
  const cursor = backend.openCursor;
  if (!cursor || cursor.writableEnded) return false;
  backend.conversation.barSync();
  cursor.destroy?.(reason);
  return true;
}

/**
 * Resolves with whether the server has handled every cancel request. They go one at a time, and the client is kept
 * meanwhile, so a pool never has more of their connections than it has clients.
 */
async function stopStatements(limit: Context, backend: Backend, shouldHangUp: boolean): Promise<boolean> {
  let areAllHandled = true;
  let pause = FIRST_PAUSE;
  // A request that overtakes its statement is ignored, so it is repeated until the statement has ended.
  while (backend.isRunning && !backend.isLost && !limit.err) {
    const statement = runningStatement(backend.client);
    if (!(await requestCancel(limit, backend))) areAllHandled = false;
    await backend.untilIdleOrLost(limit, pause);
    // This comes after the request, since PgBouncer passes on none for a client that has gone.
    if (shouldHangUp && !backend.isIdle) backend.hangUp();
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
