import {
  constants,
  type Http2ServerRequest,
  type Http2Session,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Connection } from '../net/connection.js';
import { defaultName, exchangeOf, type Exchanges } from './exchange.js';

/** The HTTP/2 sessions of one served server. */
export class Http2Sessions {
  readonly #exchanges: Exchanges;
  /** With the number of their open streams. */
  readonly #sessions = new Map<Http2Session, { streams: number }>();

  constructor(exchanges: Exchanges) {
    this.#exchanges = exchanges;
  }

  /** A session from before the server was adopted has no known connection. */
  onSession(session: Http2Session, connection?: Connection): { streams: number } {
    const open = { streams: 0 };
    this.#sessions.set(session, open);
    session.once('close', () => this.#sessions.delete(session));
    if (connection) connection.isBusy = () => open.streams > 0 || connection.hasHeardPeer();
    if (this.#exchanges.serving.ctx.draining) session.close();
    return open;
  }

  /** With a `name` option, which takes a request, the context waits for the compatibility API to make one. */
  onStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, requestFollows: boolean): void {
    const method = headers[':method'] ?? '';
    if (!this.#exchanges.hasOwnNames) {
      this.#begin(stream, method, defaultName(method, headers[':path'] ?? headers[':authority'] ?? ''));
    } else if (!requestFollows) {
      this.#begin(stream, method, method);
    }
  }

  onRequest(request: Http2ServerRequest): void {
    if (!exchangeOf(request)) this.#begin(request.stream, request.method, this.#exchanges.nameOf(request));
  }

  /** Before Node 24, closing the server sends no GOAWAY. */
  drain(): void {
    for (const session of this.#sessions.keys()) session.close();
  }

  cut(): void {
    for (const session of this.#sessions.keys()) session.destroy();
  }

  #begin(stream: ServerHttp2Stream, method: string, name: string): void {
    const { pending } = this.#exchanges.serving;
    const ctx = this.#exchanges.begin(stream, name, method === 'CONNECT');
    const session = stream.session!;
    const open = this.#sessions.get(session) ?? this.onSession(session);
    open.streams++;
    pending.add();
    stream.once('aborted', () => ctx.cancel('disconnected'));
    stream.once('close', () => {
      const wasSent = stream.rstCode === constants.NGHTTP2_NO_ERROR && method !== 'CONNECT';
      ctx.cancel(wasSent ? 'finished' : 'disconnected');
      open.streams--;
      pending.remove();
    });
  }
}
