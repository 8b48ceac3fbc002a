// What pg has no public API for. Where pg 8 has renamed a field, both names are read.

import type { Duplex } from 'node:stream';
import type { Connection, Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { warning } from '../../logging/line.js';
import { logOnce, toNodeWarning } from '../../logging/log.js';
import { unsupported } from '../../node-internals/probe.js';

/** @internal What pg queues: its own Query, or a submittable such as a cursor. */
export interface Statement {
  callback?: unknown;
  handleError(error: unknown, connection: Connection): void;
  readonly text?: unknown;
  readonly name?: unknown;
  readonly rows?: unknown;
  /** pg-query-stream keeps its text in here. */
  readonly cursor?: { text?: unknown };
  /** The rest are for one that is an emitter or a stream. */
  on?(event: 'error', listener: () => void): unknown;
  destroy?(error: Error): unknown;
  readonly destroyed?: boolean;
  readonly writableEnded?: boolean;
}

/** @internal A call of `pool.connect` that waits for a client. */
export interface PendingRequest {
  callback(error: Error): void;
}

/** @internal */
export interface CancelConnection extends Connection {
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

interface ClientInternals {
  constructor: { Query: abstract new () => unknown };
  connection: CancelConnection & {
    constructor: new (config: object) => CancelConnection;
    parsedStatements?: Record<string, string>;
  };
  processID: number;
  secretKey: number;
  sslNegotiation?: string;
  readyForQuery: boolean;
  _activeQuery?: Statement | null;
  activeQuery?: Statement | null;
  _queryQueue?: Statement[];
  queryQueue: Statement[];
  /** In pipeline mode, the statements that were sent behind the active one. */
  _sentQueryQueue?: Statement[];
}

const inside = (client: PoolClient): ClientInternals => client as unknown as ClientInternals;

/** pg-native has none, and cancels by a call that blocks the event loop until the server has answered. */
function hasConnection(client: PoolClient): boolean {
  return (client as Partial<PoolClient>).connection !== undefined;
}

/** The first that this client lacks, of the fields that it should have before its first statement. */
function missingInternal(client: PoolClient): string | undefined {
  const fields = inside(client);
  if (!Array.isArray(unsentStatements(client))) return 'client._queryQueue';
  if ('_queryQueue' in fields && !('_activeQuery' in fields)) return 'client._activeQuery';
  if (fields.processID === undefined || fields.secretKey === undefined) return 'client.processID or client.secretKey';
  if (typeof fields.connection.cancel !== 'function') return 'connection.cancel';
  return typeof fields.constructor.Query === 'function' ? undefined : 'Client.Query';
}

/** @internal Whether the server has answered all that was sent. An error arrives a moment before that is so. */
export function isAnswered(client: PoolClient): boolean {
  return inside(client).readyForQuery && !runningStatement(client);
}

/** @internal The first statement that was sent, and has neither finished nor failed. */
export function runningStatement(client: PoolClient): Statement | undefined {
  const fields = inside(client);
  const active = '_queryQueue' in fields ? fields._activeQuery : fields.activeQuery;
  return active ?? fields._sentQueryQueue?.[0];
}

/** @internal All of those. Only pipeline mode has more than one. */
export function sentStatements(client: PoolClient): Statement[] {
  const behind = inside(client)._sentQueryQueue ?? [];
  const first = runningStatement(client);
  return first && first !== behind[0] ? [first, ...behind] : [...behind];
}

/** @internal The one that pg was given last, unless that has finished or failed. */
export function latestStatement(client: PoolClient): Statement | undefined {
  return unsentStatements(client).at(-1) ?? inside(client)._sentQueryQueue?.at(-1) ?? runningStatement(client);
}

/** @internal A prepared statement can be run by its name alone, and a submittable may keep its text to itself. */
export function textOf(client: PoolClient, { text, name, cursor }: Partial<Statement>): string | undefined {
  const found = text ?? cursor?.text ?? inside(client).connection.parsedStatements?.[String(name)];
  return typeof found === 'string' ? found : undefined;
}

/** @internal pg's own list of the statements that it has yet to send. */
export function unsentStatements(client: PoolClient): Statement[] {
  return inside(client)._queryQueue ?? inside(client).queryQueue;
}

/** @internal Whether it is a cursor, a stream or a COPY, during which the server may be the one that waits. */
export function isCursor(client: PoolClient, statement: Statement): boolean {
  return !(statement instanceof inside(client).constructor.Query);
}

/** @internal What names the client's backend in a cancel request. */
export function cancelKey(client: PoolClient): [processID: number, secretKey: number] {
  return [inside(client).processID, inside(client).secretKey];
}

/** @internal Whether TLS begins with the connection, and is not asked for first. */
export function hasDirectTls(client: PoolClient): boolean {
  return inside(client).sslNegotiation === 'direct';
}

/** @internal A connection that is not yet open. It comes from the client's copy of pg, so it checks TLS as that does. */
export function newConnection(client: PoolClient, stream: Duplex | ((config: object) => unknown)): CancelConnection {
  const { connection, sslNegotiation } = inside(client);
  return new connection.constructor({ stream, ssl: client.ssl, sslNegotiation });
}

/** @internal The pool's own array, oldest first. `ctx` is for a warning. */
export function pendingRequests(pool: Pool, ctx: Context): PendingRequest[] {
  return (pool as { _pendingQueue?: PendingRequest[] })._pendingQueue ?? noQueueIn(pool, ctx);
}

/** No result is wrong for the lack of it, so such a pool is not refused. */
function noQueueIn(pool: Pool, ctx: Context): [] {
  const message =
    'stoptree/pg: this version of pg-pool has no _pendingQueue, so a call that gives up stays in its queue until a client is free.';
  logOnce(warning('missing-internal', message, { field: '_pendingQueue' }), ctx, {
    per: pool,
    otherwise: toNodeWarning,
  });
  return [];
}

/** @internal Why the client cannot be used, if it cannot. It is asked itself, since a program may have several copies of pg. */
export function refusalOf(client: PoolClient): Error | undefined {
  if (!hasConnection(client)) {
    return new TypeError("stoptree/pg needs pg's JavaScript client. Use pg.Pool, not pg.native.Pool.");
  }
  // This method came with pg 8.7.
  if (!('unref' in client)) return new Error('stoptree/pg needs pg 8.7 or later.');
  const missing = missingInternal(client);
  return missing === undefined ? undefined : unsupported('pg', missing);
}

/**
 * @internal For a connection that has closed. The `close` of pg-cursor, which pg-query-stream calls too, waits once for
 * 'readyForQuery', and would wait for ever. So would the `use` that awaits it, and any stop.
 */
export function answerClosingCursors(connection: Connection): void {
  const answer = (): void => {
    // Only the wrappers of `once` have a `listener`. pg's own listeners must not take the connection for ready.
    for (const wrapper of connection.rawListeners('readyForQuery')) {
      if ('listener' in wrapper) (wrapper as unknown as () => void)();
    }
  };
  process.nextTick(answer);
  connection.on('newListener', () => process.nextTick(answer));
}
