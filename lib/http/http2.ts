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
  readonly #sessions = new Map<Http2Session, Set<ServerHttp2Stream>>();

  constructor(exchanges: Exchanges) {
    this.#exchanges = exchanges;
  }

  /** A session from before the server was adopted has no known connection. */
  onSession(session: Http2Session, connection?: Connection): Set<ServerHttp2Stream> {
    const streams = new Set<ServerHttp2Stream>();
    this.#sessions.set(session, streams);
    session.once('close', () => this.#sessions.delete(session));
    if (connection) connection.isBusy = () => [...streams].some(isUnanswered) || connection.hasHeardPeer();
    if (this.#exchanges.serving.ctx.draining) session.close();
    return streams;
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
    const isTunnel = method === 'CONNECT';
    const ctx = this.#exchanges.begin(stream, name, isTunnel);
    const session = stream.session!;
    const streams = (this.#sessions.get(session) ?? this.onSession(session)).add(stream);
    const release = (): void => ctx.cancel(!isTunnel && wasSent(stream) ? 'finished' : 'disconnected');
    pending.add();
    stream.on('aborted', release).on('close', () => {
      release();
      streams.delete(stream);
      pending.remove();
    });
    // On Node 20, 'end' is all that follows a reset with NO_ERROR while a write is pending.
    stream.on('end', () => stream.closed && release());
    // A body that is left half read keeps the stream from closing, long after its answer.
    if (!stream.endAfterHeaders && !isTunnel) stream.on('finish', () => stream.readableEnded || release());
  }
}

/** The code alone does not tell, since a client may reset a stream with NO_ERROR. */
function wasSent(stream: ServerHttp2Stream): boolean {
  return stream.writableFinished && stream.rstCode === constants.NGHTTP2_NO_ERROR;
}

function isUnanswered(stream: ServerHttp2Stream): boolean {
  return !stream.closed && !stream.state.localClose;
}
