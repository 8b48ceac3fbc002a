// pg's `query_timeout` fails a statement for its caller, and leaves it running in the server.

import { patch } from '../../base/patch.js';
import type { Statement } from './pg-internals.js';

const timeouts = new WeakMap<Statement, Error>();

/** @internal The error has no code, and has had this message in every release of pg 8. */
export function watchForTimeout(statement: Statement, onTimeout: () => void): void {
  patch(statement, 'handleError', (handleError, [error, connection]) => {
    if (error instanceof Error && error.message === 'Query read timeout') {
      timeouts.set(statement, error);
      onTimeout();
    }
    return handleError(error, connection);
  });
}

/** @internal The error with which pg has failed a statement that was being watched, if it has. */
export function timeoutOf(statement: Statement | undefined): Error | undefined {
  return statement && timeouts.get(statement);
}
