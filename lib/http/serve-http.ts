import type { IncomingMessage, Server } from 'node:http';
import type { Http2SecureServer, Http2Server, Http2ServerRequest } from 'node:http2';
import type { Server as HttpsServer } from 'node:https';
import { checkOptional, checkPeriod, hasMethod, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkServeOptions, type OnPort, type ServeOptions } from '../net/serve-options.js';
import { Serving } from '../net/serving.js';
import { isServer } from '../node-internals/servers.js';
import { Exchanges } from './exchange.js';
import { followExpress } from './express-channel.js';
import { Framework } from './framework-hooks.js';
import { HttpProtocol } from './http-protocol.js';

export interface ServeHttpOptions extends ServeOptions {
  /** A deadline for each request's context, upgrades aside. By itself it sends nothing. */
  timeout?: number | undefined;
  /**
   * The caller's time limit becomes the request's deadline, where it is the earlier one: from connect-timeout-ms,
   * grpc-timeout or x-envoy-expected-rq-timeout-ms. A value that its specification does not allow is ignored.
   * Default false.
   *
   * The first has at most 10 digits of milliseconds, the second at most 8 digits and one of the units H, M, S, m, u and
   * n, and the third milliseconds. A value of 0 is ignored.
   */
  callerTimeout?: boolean | undefined;
  /**
   * Names a request's context, for paths that hold secrets. Default: the method and the path alone.
   * An HTTP/2 server with no 'request' listener has no request to pass, so there the name is the method alone.
   */
  name?: ((request: IncomingMessage | Http2ServerRequest) => string) | undefined;
}

type HttpServer = Server | HttpsServer | Http2Server | Http2SecureServer;

/**
 * Serves HTTP/1.1, HTTPS or HTTP/2 until `ctx` drains, without changing how the server answers; see ServeOptions.
 * A request that has begun to arrive is work in flight, and `linger` does not cut it. An HTTP/2 stream that races
 * the drain is refused unprocessed, so its client may safely send it again.
 *
 * Requests:
 * - A response counts as answered once the handler has called `end()`, even if middleware such as compression sends it
 *   later.
 * - Node does not notice a hang-up behind a large request body that nobody reads.
 * - A handler that nobody wrapped gets 5 s after its request. One that outlasts them is named by each later stop until
 *   it finishes, or for a minute if its only sign was a missing answer. Only the newest 1,000 are kept.
 * - The cleanups do not get the time of that wait. If it lasts to the end of the grace, the services have up to half of
 *   `cleanupTimeout` more to return before they are cancelled.
 *
 * Connections:
 * - Call it before the server's first connection. It learns of an older one only when that brings a request.
 * - A drain changes only two headers, and only if they are unsent: `Connection` and `Keep-Alive`. Of pipelined
 *   requests, each that was dispatched is answered, and only the last answer says close.
 * - A pushed HTTP/2 stream finishes like any other. A socket that was sent to a child process is not waited for.
 */
export function serveHttp(ctx: Context, server: HttpServer, options: OnPort<ServeHttpOptions>): Promise<void>;
/** The same on any address, such as a Unix socket, or on a server for which you call `listen` yourself. */
export function serveHttp(ctx: Context, server: HttpServer, options?: ServeHttpOptions): Promise<void>;
export async function serveHttp(ctx: Context, server: HttpServer, given?: unknown): Promise<void> {
  const options = given as ServeHttpOptions | undefined;
  const call = 'serveHttp(ctx, server, options)';
  checkContext(call, ctx);
  if (!isServer(server) || !hasMethod(server, 'setTimeout')) {
    const advice = " For a framework, pass http.createServer(app) or Fastify's app.server.";
    refuse(call, 'server must come from node:http, node:https or node:http2', server, TypeError, advice);
  }
  checkServeOptions(call, ctx, options, ['timeout', 'callerTimeout', 'name']);
  const { timeout, callerTimeout, name } = options ?? {};
  if (timeout !== undefined) checkPeriod(call, 'timeout', timeout);
  checkOptional(call, 'callerTimeout', callerTimeout, 'boolean');
  checkOptional(call, 'name', name, 'function');

  const serving = new Serving(call, ctx, options);
  const exchanges = new Exchanges(serving, server, { timeout, callerTimeout, name });
  const framework = new Framework(ctx, server);
  const stopFollowingExpress = followExpress();
  try {
    await serving.run(server, new HttpProtocol(server, exchanges, framework));
    await framework.woundDown;
  } finally {
    stopFollowingExpress();
  }
}
