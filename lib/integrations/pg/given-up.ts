// Two things leave a statement running in the server with nobody to take its result, and so hold up all that follow it:
// pg's `query_timeout`, and the destruction of a COPY TO's stream, as by a `break`.

import { Readable } from 'node:stream';
import { ignore } from '../../base/failures.js';
import { patch } from '../../base/patch.js';
import type { Backend } from './backend.js';
import { runningStatement, type Statement } from './pg-internals.js';

const reasons = new WeakMap<Statement, Error>();

/** @internal Calls `onGivenUp` if the statement comes to that, and should be cancelled. */
export function watchForGivingUp(backend: Backend, statement: Statement, onGivenUp: () => void): void {
  const giveUp = (reason: Error): void => {
    reasons.set(statement, reason);
    onGivenUp();
  };
  patch(statement, 'handleError', (handleError, [error, connection]) => {
    // The error has no code, and has had this message in every release of pg 8.
    if (error instanceof Error && error.message === 'Query read timeout' && !reasons.has(statement)) {
      giveUp(error);
      // A COPY TO drops its buffers at an error. It would throw at the next bytes, and never give the socket back to pg.
      if (holdsSocket(backend, statement)) {
        statement.on?.('error', ignore);
        backend.client.connection.stream.removeAllListeners('readable').destroy(error);
      }
    }
    return handleError(error, connection);
  });
  if (!(statement instanceof Readable)) return;
  patch(statement, 'destroy', (destroy, args) => {
    const isFirstCall = !statement.destroyed;
    destroy(...args);
    if (!isFirstCall || !holdsSocket(backend, statement) || reasons.has(statement)) return statement;
    discardRest(statement);
    // Cancelling would fail a transaction that can still go on.
    if (!backend.isInTransaction) giveUp(new Error('The stream of a COPY TO was destroyed before its end.'));
    return statement;
  });
}

/** @internal Why a statement that was being watched has been given up, if it has. */
export function whyGivenUp(statement: Statement | undefined): Error | undefined {
  return statement && reasons.get(statement);
}

/** pg-copy-streams reads the socket in pg's place until the COPY ends, and only as fast as its own stream is read. */
function holdsSocket({ client, isLost }: Backend, statement: Statement): boolean {
  return !isLost && statement === runningStatement(client) && client.connection.stream.listenerCount('readable') > 0;
}

function discardRest(stream: Readable): void {
  stream.on('error', ignore);
  patch(stream, 'push', () => true);
  stream._read(stream.readableHighWaterMark);
}
