import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type {
  Http2SecureServer,
  Http2Server,
  Http2ServerRequest,
  Http2Session,
  IncomingHttpHeaders,
  ServerHttp2Stream,
} from 'node:http2';
import type { Server as HttpsServer } from 'node:https';
import { Server as NetServer, Socket } from 'node:net';
import { checkOptional, checkPeriod, hasMethod, refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkServeOptions, type ServeOptions } from '../net/options.js';
import type { Method } from '../net/override.js';
import { type Protocol, Serving } from '../net/serving.js';
import { exchangeOf, Exchanges } from './exchange.js';
import { Http1Connection } from './http1.js';
import { Http2Sessions } from './http2.js';

type AnyServer = Server | HttpsServer | Http2Server | Http2SecureServer;

/**
 * Serves HTTP/1.1, HTTPS or HTTP/2 until `ctx` drains, without changing how the server answers; see ServeOptions.
 * A request that has begun to arrive is work in flight, and `linger` does not cut it. An HTTP/2 stream that races
 * the drain is refused unprocessed, so its client may safely send it again.
 */
export async function serveHttp(
  ctx: Context,
  server: Server | HttpsServer | Http2Server | Http2SecureServer,
  options?: ServeOptions & {
    /** A deadline for each request's context, upgrades aside. By itself it sends nothing. */
    timeout?: number | undefined;
    /**
     * Names a request's context, for paths that hold secrets. Default: the method and the path, with no query.
     * An HTTP/2 server with no 'request' listener has no request to pass, so there the name is the method alone.
     */
    name?: ((request: IncomingMessage | Http2ServerRequest) => string) | undefined;
  },
): Promise<void> {
  const call = 'serveHttp(ctx, server, options)';
  checkContext(call, ctx);
  if (!(server instanceof NetServer) || !hasMethod(server, 'setTimeout')) {
    const advice = " For a framework, pass http.createServer(app) or Fastify's app.server.";
    refuse(call, 'server must come from node:http, node:https or node:http2', server, TypeError, advice);
  }
  checkServeOptions(call, options, ['timeout', 'name']);
  const { timeout, name } = options ?? {};
  if (timeout !== undefined) checkPeriod(call, 'timeout', timeout);
  checkOptional(call, 'name', name, 'function');

  const serving = new Serving(call, ctx, options);
  await serving.run(server, new HttpProtocol(server, new Exchanges(serving, timeout, name)));
}

/** Routes a server's events to the connection or session that they belong to. */
class HttpProtocol implements Protocol {
  readonly #server: AnyServer;
  readonly #exchanges: Exchanges;
  readonly #http1 = new WeakMap<Socket, Http1Connection>();
  readonly #http2: Http2Sessions;
  /** The socket whose event is being emitted. Its session is made meanwhile, and shows only a proxy of it. */
  #arriving: Socket | undefined;

  constructor(server: AnyServer, exchanges: Exchanges) {
    this.#server = server;
    this.#exchanges = exchanges;
    this.#http2 = new Http2Sessions(exchanges);
  }

  onEvent(emit: Method, args: unknown[]): unknown {
    switch (args[0]) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
      case 'connect':
      case 'upgrade':
        return this.#onRequest(emit, args);
      case 'connection':
      case 'secureConnection':
        return this.#onSocket(emit, args);
      case 'session':
        this.#http2.onSession(
          args[1] as Http2Session,
          this.#arriving && this.#exchanges.serving.connectionOf(this.#arriving),
        );
        break;
      case 'stream':
        this.#http2.onStream(
          args[1] as ServerHttp2Stream,
          args[2] as IncomingHttpHeaders,
          this.#server.listenerCount('request') > 0,
        );
        break;
    }
    return emit(...args);
  }

  onDrain(): void {
    this.#http2.drain();
  }

  /** For connections from before the adoption that have not been heard from since. */
  onCut(): void {
    this.#http2.cut();
    (this.#server as Partial<Server>).closeAllConnections?.();
  }

  #onSocket(emit: Method, args: unknown[]): unknown {
    const socket = (this.#arriving = args[1] as Socket);
    try {
      return emit(...args);
    } finally {
      this.#arriving = undefined;
      if ('parser' in socket && socket.parser) this.#http1Of(socket);
    }
  }

  #onRequest(emit: Method, args: unknown[]): unknown {
    const request = args[1] as IncomingMessage;
    if (request.httpVersionMajor === 2 && 'stream' in request) {
      this.#http2.onRequest(request as unknown as Http2ServerRequest);
      return emit(...args);
    }
    const { socket } = request;
    const connection = this.#http1.get(socket) ?? (socket instanceof Socket ? this.#http1Of(socket) : undefined);
    // The request was made up for a test, or a 'checkContinue' listener has passed it on.
    if (!connection || exchangeOf(request)) return emit(...args);
    if (args[0] === 'upgrade' || args[0] === 'connect') {
      connection.onUpgrade(request);
      return emit(...args);
    }
    connection.onRequest(request, args[2] as ServerResponse, emit, args);
    return true;
  }

  #http1Of(socket: Socket): Http1Connection {
    let connection = this.#http1.get(socket);
    if (!connection) this.#http1.set(socket, (connection = new Http1Connection(this.#exchanges, socket)));
    return connection;
  }
}
