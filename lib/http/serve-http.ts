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
   */
  callerTimeout?: boolean | undefined;
  /**
   * Names a request's context, for paths that hold secrets. Default: the method and the path alone.
   * An HTTP/2 server with no 'request' listener has no request to pass, so there the name is the method alone.
   */
  name?: ((request: IncomingMessage | Http2ServerRequest) => string) | undefined;
}

type HttpServer = Server | HttpsServer | Http2Server | Http2SecureServer;

/** Serves HTTP/1.1, HTTPS or HTTP/2 on a port until `ctx` drains; see ServeOptions. */
export function serveHttp(ctx: Context, server: HttpServer, options: OnPort<ServeHttpOptions>): Promise<void>;
/**
 * Serves HTTP/1.1, HTTPS or HTTP/2 until `ctx` drains, without changing how the server answers; see ServeOptions.
 * A request that has begun to arrive is work in flight, and `linger` does not cut it. An HTTP/2 stream that races
 * the drain is refused unprocessed, so its client may safely send it again.
 */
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
