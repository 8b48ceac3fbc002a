import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { type Server, Socket } from 'node:net';
import type { Method } from '../base/patch.js';
import { Http2Sessions } from '../net/http2/sessions.js';
import type { Protocol } from '../net/serving.js';
import { hasParser } from '../node-internals/http1-messages.js';
import { exchangeOf, type Exchanges } from './exchange.js';
import type { Framework } from './framework-hooks.js';
import { ForeignProtocol, Http1Connection } from './http1.js';
import { Http2Exchanges } from './http2.js';

/** Routes a server's events to the connection or session that they belong to. */
export class HttpProtocol implements Protocol {
  readonly #server: Server;
  readonly #exchanges: Exchanges;
  readonly #framework: Framework;
  readonly #http1 = new WeakMap<Socket, Http1Connection>();
  readonly #sessions: Http2Sessions;
  readonly #http2: Http2Exchanges;

  constructor(server: Server, exchanges: Exchanges, framework: Framework) {
    this.#framework = framework;
    this.#server = server;
    this.#exchanges = exchanges;
    this.#sessions = new Http2Sessions(exchanges.serving, 'http');
    this.#http2 = new Http2Exchanges(exchanges, this.#sessions);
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
      case 'timeout':
        // Unless this gives true, Node destroys the socket.
        return emit(...args) === true || this.#http1.get(args[1] as Socket)?.takeOverTimeout() === true;
      case 'clientError':
        this.#http1.get(args[2] as Socket)?.dispatchHeld();
        break;
      case 'unknownProtocol':
        this.#onUnknownProtocol(args[1] as Socket);
        break;
      case 'session':
        this.#sessions.onSession(args[1] as Http2Session);
        break;
      case 'stream':
        this.#http2.onStream(args[1] as ServerHttp2Stream, args[2] as IncomingHttpHeaders, {
          requestFollows: this.#server.listenerCount('request') > 0,
        });
        return this.#exchanges.dispatch(exchangeOf(args[1] as ServerHttp2Stream), emit, args);
    }
    return emit(...args);
  }

  onListening(): void {
    this.#framework.onListening();
  }

  onDrain({ isFault }: { isFault: boolean }): void {
    this.#sessions.drain();
    if (!isFault) this.#framework.onDrain();
  }

  onCut({ ownsAllConnections }: { ownsAllConnections: boolean }): void {
    this.#sessions.cut();
    // This reaches the connections from before the adoption that have not been heard from since.
    if (ownsAllConnections) (this.#server as Partial<HttpServer>).closeAllConnections?.();
  }

  #onSocket(emit: Method, args: unknown[]): unknown {
    const socket = args[1] as Socket;
    // A proxy may hand a tunnel back to its server, and HTTP then starts afresh on the same socket.
    if (this.#http1.get(socket)?.isUpgraded) this.#http1.delete(socket);
    try {
      return this.#sessions.onSocket(emit, args);
    } finally {
      if (hasParser(socket, this.#server, args[0] as string)) this.#http1Of(socket);
    }
  }

  /** The listener speaks a protocol of its own on this socket, as after an upgrade. With none, Node ends the socket. */
  #onUnknownProtocol(socket: Socket): void {
    const connection = this.#exchanges.serving.connectionOf(socket);
    connection.occupant = new ForeignProtocol(connection);
  }

  #onRequest(emit: Method, args: unknown[]): unknown {
    const request = args[1] as IncomingMessage;
    if (request.httpVersionMajor === 2 && 'stream' in request) {
      this.#http2.onRequest(request as unknown as Http2ServerRequest, args[2] as ServerResponse);
      return this.#exchanges.dispatch(exchangeOf(request), emit, args);
    }
    const { socket } = request;
    const connection = this.#http1.get(socket) ?? (socket instanceof Socket ? this.#http1Of(socket) : undefined);
    // The request was made up for a test, or a 'checkContinue' listener has passed it on.
    if (!connection || exchangeOf(request)) return this.#exchanges.dispatch(exchangeOf(request), emit, args);
    if (args[0] === 'upgrade' || args[0] === 'connect') connection.onUpgrade(request, emit, args);
    else connection.onRequest(request, args[2] as ServerResponse, emit, args);
    return true;
  }

  #http1Of(socket: Socket): Http1Connection {
    const known = this.#http1.get(socket);
    if (known) return known;
    const connection = new Http1Connection(this.#exchanges, socket);
    this.#http1.set(socket, connection);
    return connection;
  }
}
