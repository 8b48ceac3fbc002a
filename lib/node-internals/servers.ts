import { Server, type Socket } from 'node:net';
import { hasMethod } from '../base/arguments.js';
import { patch } from '../base/patch.js';
import { runtime } from '../base/runtime.js';
import { hasField } from './probe.js';

interface Internals {
  _connections: number;
  _usingWorkers: boolean;
  readonly _workers: unknown[];
  readonly _unref: boolean;
}

const CHILDREN_ARE_AWAITED = 'a stop also waits for the sockets that were sent to child processes';

function internalsOf(server: Server): Internals {
  return server as unknown as Internals;
}

/** Bun's HTTP/1 servers are not built on node:net. */
export function isServer(value: unknown): value is Server {
  return value instanceof Server || (runtime() === 'Bun' && hasMethod(value, 'closeIdleConnections'));
}

export function hasOnlyOwnClose(server: Server): boolean {
  return !(server instanceof Server);
}

/**
 * This avoids an HTTP server's own `close`, which resets idle connections with a request on its way, truncates responses
 * that have ended but not flushed, and stops enforcing headersTimeout. Bun has only that one, which `ownClose` calls.
 */
export function stopListening(server: Server, ownClose: () => void): void {
  if (!hasOnlyOwnClose(server)) return void Server.prototype.close.call(server);
  const { _handle } = server as { _handle?: object | null };
  const isKnown = _handle && hasField(_handle, 'closeIdleConnections', 'a stop closes idle connections at once');
  const restore = isKnown ? patch(_handle, 'closeIdleConnections', () => 0) : undefined;
  ownClose();
  restore?.();
}

/** `instanceof` is no option, since Node does not export the class. */
export function isHttp2(server: Server): boolean {
  return 'updateSettings' in server;
}

/** The server that has accepted `socket`. */
export function serverOf(socket: Socket): Server | undefined {
  const isKnown = hasField(socket, 'server', "an unserved HTTP/2 server's connections count as unanswered requests");
  return isKnown ? (socket as Socket & { server: Server }).server : undefined;
}

/** An HTTP/2 session shows only a proxy of its socket, which cannot be probed. `serverOf` warns for both. */
export function serverOfSession(socket: Socket): Server | undefined {
  return (socket as { server?: Server | null }).server ?? undefined;
}

export function isUnreferenced(server: Server): boolean {
  return hasField(server, '_unref', 'the exit also names servers that were unref()ed') && internalsOf(server)._unref;
}

/** `getConnections` would ask the child processes that have been sent sockets, and one that hangs never answers. */
export function countConnections(server: Server): number {
  const isKnown = hasField(server, '_connections', 'the exit takes each open server to have a connection');
  return isKnown ? internalsOf(server)._connections : 1;
}

/** A server goes on counting the sockets that were sent to child processes. */
export function hasSocketsInChildren(server: Server): boolean {
  return !hasField(server, '_workers', CHILDREN_ARE_AWAITED) || internalsOf(server)._workers.length > 0;
}

/**
 * Runs `close` so that the server emits 'close' when its own connections are gone. Node would also wait for the
 * children, whose sockets are their own work, and would wait for ever if they have all exited.
 */
export function ignoringChildren(server: Server, close: () => void): void {
  if (!['_usingWorkers', '_connections'].every((field) => hasField(server, field, CHILDREN_ARE_AWAITED)))
    return close();
  const counts = internalsOf(server);
  const { _usingWorkers } = counts;
  // A socket that is destroyed after it was sent is counted out twice, and Node waits for exactly zero.
  counts._connections = Math.max(0, counts._connections);
  counts._usingWorkers = false;
  close();
  counts._usingWorkers = _usingWorkers;
}
