// Statements that are failed without being sent.

import { Socket } from 'node:net';
import type { PoolClient } from 'pg';
import { ignore } from '../../base/failures.js';
import { newConnection, type Statement } from './pg-internals.js';

type Callback = (error: Error) => void;

/** @internal Answers a call of `client.query` with `error`, in whichever of its three forms the call was made. */
export function refuseCall(client: PoolClient, args: unknown[], error: Error): unknown {
  const config = args[0] as (Statement & { submit?: unknown }) | undefined;
  const callback = [args[2], args[1], config?.callback].find((each): each is Callback => typeof each === 'function');

  if (typeof config?.submit === 'function') {
    if (callback) config.callback ??= callback;
    refuseStatement(client, config, error);
    return config;
  }
  if (!callback) return Promise.reject(error);
  process.nextTick(callback, error);
  return undefined;
}

/** @internal */
export function refuseStatement(client: PoolClient, statement: Statement, error: Error): void {
  // A cursor may write to the connection that it is given, and the real one may be the next borrower's by then.
  process.nextTick(() => statement.handleError(error, newConnection(client, new Socket().destroy())));
}

/**
 * @internal For a context's error, which many calls share. Knex writes each statement's SQL into the message of its
 * error, and one request's SQL would then show in another's. A read-only property would make Knex throw.
 */
export function withFixedMessage(error: Error): Error {
  const { message } = error;
  Reflect.defineProperty(error, 'message', { get: () => message, set: ignore });
  return error;
}
