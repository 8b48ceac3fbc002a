import type { AddressInfo, ListenOptions } from 'node:net';
import { checkDuration, checkOptional, checkOptions, isObject, refuse } from '../base/arguments.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';

/**
 * Every serve function stops accepting on a drain and lets work finish, and on cancellation cuts what is left.
 * Either way it resolves when every connection is gone, and its handlers and their steps have returned. A handler that
 * is neither an `httpHandler` nor from `addService` gets at most 5 s after its request, and none on cancellation. It rejects only
 * for a real fault such as EADDRINUSE, after which the server can be served again, or if the server is being served
 * already. Under a draining context it does not listen. Endless streams, upgraded sockets and idle TCP sessions are the
 * handler's to end, under `untilDrain`.
 *
 * After the `linger`, a drain closes a connection that is silent, stalls in its TLS handshake or never closes its side,
 * once its answers have been delivered:
 *
 * - On Linux, that is when the peer's kernel has acknowledged them. A peer on this machine must also have read all but
 *   the last 4 kB. The stop also waits for what the kernel still has to send on connections that Node has just closed.
 * - A stop first checks that the kernel tells the truth, on a connection to itself on 127.0.0.1. gVisor, which runs GKE
 *   Sandbox and the first generation of Cloud Run, fails that check.
 * - An answer that is out of sight gets the time that it would need at 100 kB/s. That leaves out the earlier answers of
 *   an HTTP/1 client that has since asked twice more, unless it pipelines.
 * - That wait also ends when the peer has been silent: for one flow-control window, at most 5 s, with HTTP/2 or gRPC;
 *   for 1.3 s behind a slow proxy or on a Unix socket; and for 5 s where the kernel cannot be asked. In that last case
 *   the stop names an answer that may have needed longer as possibly unfinished.
 */
export interface ServeOptions {
  /**
   * Without it the caller listens, as frameworks do. A server that begins to listen after the drain is closed
   * at once, and `server.close()` from outside drains that server.
   *
   * A warning says if the server is still not listening after 5 s.
   */
  listen?: ListenOptions | undefined;
  /** The address is '' for a Unix socket that was inherited as a descriptor, whose path Node does not know. */
  onListening?: ((address: AddressInfo | string) => void) | undefined;
  /** A handler's failure, other than what `endedBy` accepts, or a failure to accept. Default: to the console. */
  onError?: ((error: unknown, ctx: Context) => void) | undefined;
  /**
   * How long a drain waits for a quiet peer that has all its answers, to bring a request or to close. Default 250.
   */
  linger?: number | undefined;
}

/**
 * Options that listen on a port, so that the address has one. It is never a string. The type allows for one only so that
 * a listener which tests for a string compiles.
 */
export type OnPort<Options extends ServeOptions> = Omit<Options, 'listen' | 'onListening'> & {
  listen: ListenOptions & { port: number };
  onListening?: ((address: AddressInfo | (AddressInfo & string)) => void) | undefined;
};

const LISTEN_OPTIONS = [
  'port',
  'host',
  'path',
  'fd',
  'handle',
  'backlog',
  'exclusive',
  'ipv6Only',
  'reusePort',
  'readableAll',
  'writableAll',
  'signal',
];

/** @internal `others` are the names of further options that the caller takes. */
export function checkServeOptions(
  call: string,
  ctx: Context,
  options: ServeOptions | undefined,
  others: string[] = [],
): void {
  checkOptions(call, options);
  const { listen, onListening, onError, linger } = options ?? {};
  if (listen !== undefined && !isObject(listen)) refuse(call, 'listen must be an object like { port: 8080 }', listen);
  // Without this, the server would wait for ever for its caller to listen.
  if (!listen && options && 'port' in options) {
    refuse(call, 'port belongs in listen, as { listen: { port } }', options.port);
  }
  // Node would pick a port at random, which an unset variable never asked for.
  if (listen && 'port' in listen && (listen.port ?? listen.path) === undefined) {
    refuse(call, 'listen.port must be a port, or 0 for any', listen.port);
  }
  checkKnownOptions(call, options, ['listen', 'onListening', 'onError', 'linger', ...others], ctx);
  // Node also listens on a server, a socket or a handle that is given in place of options.
  if (listen?.constructor === Object) checkKnownOptions(`${call}, in listen`, listen, LISTEN_OPTIONS, ctx);
  checkOptional(call, 'onListening', onListening, 'function');
  checkOptional(call, 'onError', onError, 'function');
  if (linger !== undefined) checkDuration(call, 'linger', linger);
}
