import type { ServerResponse } from 'node:http';
import type { Http2ServerRequest, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { ignore } from '../base/failures.js';
import type { Http2Sessions } from '../net/http2/sessions.js';
import { defaultName, endExchange, exchangeOf, type Exchanges } from './exchange.js';
import { type LateAnswer, lateAnswerOfStream, prepareLateAnswer } from './late-answers.js';

/** Not from node:http2, since on some versions of Node importing that opens stderr. */
const NO_ERROR = 0;

/** Gives each HTTP/2 stream its context, and releases it when the stream has been answered or has gone. */
export class Http2Exchanges {
  readonly #exchanges: Exchanges;
  readonly #sessions: Http2Sessions;
  /** For the streams that are served through the compatibility API. */
  readonly #lateAnswers = new WeakMap<ServerHttp2Stream, () => LateAnswer>();

  constructor(exchanges: Exchanges, sessions: Http2Sessions) {
    this.#exchanges = exchanges;
    this.#sessions = sessions;
  }

  /** With a `name` option, which takes a request, the context waits for the compatibility API to make one. */
  onStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, server: { requestFollows: boolean }): void {
    const method = headers[':method'] ?? '';
    if (!this.#exchanges.hasOwnNames) {
      this.#begin(stream, headers, defaultName(method, headers[':path'] ?? headers[':authority'] ?? ''));
    } else if (!server.requestFollows) {
      this.#begin(stream, headers, method);
    }
  }

  onRequest(request: Http2ServerRequest, response: ServerResponse): void {
    this.#lateAnswers.set(request.stream, prepareLateAnswer(response));
    if (!exchangeOf(request)) this.#begin(request.stream, request.headers, this.#exchanges.nameOf(request));
  }

  #begin(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, name: string): void {
    const isTunnel = headers[':method'] === 'CONNECT';
    const exchange = isTunnel
      ? this.#exchanges.beginUpgrade(stream, name)
      : this.#exchanges.begin(stream, name, { method: headers[':method'], headers });
    const release = (): void => {
      if (isTunnel) return endExchange(exchange, 'disconnected');
      if (wasSent(stream)) return endExchange(exchange, 'finished');
      const lateAnswer = this.#lateAnswers.get(stream);
      endExchange(exchange, 'disconnected', lateAnswer ? lateAnswer() : lateAnswerOfStream(stream));
    };
    // The client may have reset it in the tick between its headers and its event.
    if (stream.closed || stream.destroyed) {
      exchange.own.cancel('disconnected');
      this.#sessions.track(stream, ignore);
      // By then its handler has been called, and has a response.
      return process.nextTick(release);
    }
    this.#sessions.track(stream, release);
    stream.on('aborted', release);
    // On Node 20, 'end' is all that follows a reset with NO_ERROR while a write is pending.
    stream.on('end', () => stream.closed && release());
    if (stream.endAfterHeaders || isTunnel) return;
    // A body that is left half read keeps the stream from closing, long after its answer.
    stream.on('finish', () => {
      // Node ends the answer to HEAD by itself, before the handler has sent its headers.
      if (stream.headersSent && !stream.readableEnded) release();
    });
  }
}

/** The code alone does not tell, since a client may reset a stream with NO_ERROR. */
function wasSent(stream: ServerHttp2Stream): boolean {
  return stream.headersSent && stream.writableFinished && stream.rstCode === NO_ERROR;
}
