import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { ignore } from '../base/failures.js';
import { type Method, patch } from '../base/patch.js';
import { runtime } from '../base/runtime.js';
import type { Connection, Occupant } from '../net/connection.js';
import { type HeaderWatch, keepOpenAfter, sayCloseIf, watchHeaders } from '../node-internals/http1-messages.js';
import { endExchange, type Exchanges, type OwnExchange } from './exchange.js';
import { lateAnswerOf } from './late-answers.js';

interface Unanswered {
  readonly exchange: OwnExchange;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  next: Unanswered | undefined;
}

/**
 * One HTTP/1 connection. After a drain it answers every request that it dispatches, says `Connection: close` on the
 * last of them, and gives an idle client one linger to bring a request that may be on its way.
 */
export class Http1Connection implements Occupant {
  readonly #exchanges: Exchanges;
  readonly #socket: Socket;
  readonly #connection: Connection;
  readonly #nextHeaders: HeaderWatch;
  /** The ends of a list, longer than one only for a client that pipelines. An array would regrow on every request. */
  #oldest: Unanswered | undefined;
  #newest: Unanswered | undefined;
  /** The dispatches of requests that have arrived in this turn of a drain. */
  readonly #held: (() => void)[] = [];
  /** A request that was answered before its body had arrived. */
  #upload: IncomingMessage | undefined;
  #upgraded: OwnExchange | undefined;
  #hasPipelined = false;
  /**
   * 'answering': a response has gone out since the drain. A client that pipelines sends more for each, so the
   * newest request is now the last. 'sealed': no further request is dispatched.
   */
  #state: 'open' | 'draining' | 'answering' | 'sealed' = 'open';

  constructor(exchanges: Exchanges, socket: Socket) {
    const { serving } = exchanges;
    this.#exchanges = exchanges;
    this.#socket = socket;
    this.#connection = serving.connectionOf(socket);
    this.#nextHeaders = watchHeaders(socket);
    this.#connection.occupant = this;
    if (serving.ctx.draining) this.#connection.drain();
    this.#connection.whenGone(() => this.#disconnect());
    // Deno fails the requests of a client that has hung up before it closes the socket.
    if (runtime() === 'Deno') socket.on('end', () => socket.writable || this.#disconnect());
  }

  get isUpgraded(): boolean {
    return this.#upgraded !== undefined;
  }

  /** Calls `emit(...args)` now, a turn later, or never. */
  onRequest(request: IncomingMessage, response: ServerResponse, emit: Method, args: unknown[]): void {
    this.#nextHeaders.noteRequest?.();
    if (this.#state === 'answering' && this.#newest?.response.headersSent === false) this.#state = 'sealed';
    if (this.#isSealed()) {
      // `Connection: close` on an earlier response tells the client that this one was not processed.
      request.resume();
      return;
    }
    const exchange = this.#exchanges.begin(request, this.#exchanges.nameOf(request), request);
    const unanswered: Unanswered = { exchange, request, response, next: undefined };
    this.#hasPipelined ||= this.#newest !== undefined;
    if (!this.#hasPipelined) this.#connection.delivery.noteReceipt();
    if (this.#newest) this.#newest.next = unanswered;
    else this.#oldest = unanswered;
    this.#newest = unanswered;
    this.#exchanges.serving.noteRequests(1);
    response.on('finish', this.#onAnswered);
    if (this.#connection.isGone) this.#disconnect();
    if (this.#state === 'open') {
      this.#exchanges.dispatch(exchange, emit, args);
    } else {
      this.#closeAfter(response);
      this.#hold(() => this.#exchanges.dispatch(exchange, emit, args));
    }
  }

  /** Calls `emit(...args)` now or never. */
  onUpgrade(request: IncomingMessage, emit: Method, args: unknown[]): void {
    this.dispatchHeld();
    if (this.#isSealed()) {
      // Node has taken its listeners off the socket, which must still be read to see the client close.
      (args[2] as Socket).on('error', ignore).resume();
      return;
    }
    const exchange = this.#exchanges.beginUpgrade(request, this.#exchanges.nameOf(request));
    this.#upgraded = exchange;
    this.#connection.occupant = new ForeignProtocol(this.#connection);
    // A client's FIN leaves an upgraded socket half-open, with no 'close'.
    this.#socket.once('end', () => endExchange(exchange, 'disconnected'));
    if (this.#connection.isGone) this.#disconnect();
    this.#exchanges.dispatch(exchange, emit, args);
  }

  /** Call before anything that would have come after the held requests on a bare server. */
  dispatchHeld(): void {
    while (this.#held.length > 0) this.#held.shift()?.();
  }

  /** During a drain, Node's idle timeout would destroy a socket whose last answer is still on its way. */
  takeOverTimeout(): boolean {
    if (this.#state === 'open' || this.#upgraded || this.isBusy()) return false;
    this.onIdle();
    return true;
  }

  isBusy(): boolean {
    const socket = this.#socket;
    if (this.#upload?.complete === false && this.#connection.hasHeardPeer()) return true;
    return !socket.writableEnded && (this.#oldest !== undefined || this.#nextHeaders.isPartial());
  }

  onDrain(): void {
    if (this.#state !== 'open') return;
    this.#state = 'draining';
    if (this.#newest) this.#closeAfter(this.#newest.response);
    // Node's way to close after the last response does not wait for the client.
    patch(this.#socket, 'destroySoon', () => this.#connection.end());
    // Node ends the socket when the client half-closes, and a request that is dispatched after that gets no answer.
    this.#socket.prependListener('end', () => this.dispatchHeld());
  }

  /** A client that sees the end of the connection closes its side, which proves that it has its answers. */
  onIdle(): void {
    if (!this.#socket.writableEnded) this.#connection.end();
  }

  #isSealed(): boolean {
    return this.#state === 'sealed' || (this.#state !== 'open' && this.#socket.writableEnded);
  }

  /** Requests that came in the same packet are parsed first, or a quick answer would close the door on them. */
  #hold(dispatch: () => void): void {
    const entry = this.#exchanges.serving.begin('request', 'HTTP request');
    this.#held.push(dispatch);
    setImmediate(() => {
      entry.end();
      this.#held.shift()?.();
    });
  }

  /** Responses finish in the order of their requests, so one listener serves them all. */
  readonly #onAnswered = (): void => {
    if (!this.#oldest) return;
    const { exchange, request } = this.#takeOldest(this.#oldest);
    this.#nextHeaders.noteRequest?.();
    this.#connection.delivery.noteAnswers();
    // 'finish' also follows a write that failed.
    endExchange(exchange, this.#socket.destroyed ? 'disconnected' : 'finished');
    this.#exchanges.serving.noteRequests(-1);
    this.#upload = request.complete ? undefined : request;
    if (this.#state === 'open') return;
    if (this.#state === 'draining') this.#state = 'answering';
    this.#connection.closeWhenQuiet();
  };

  /** Pipelined responses that never got the socket have no event of their own. */
  #disconnect(): void {
    while (this.#oldest) {
      const { exchange, request, response } = this.#takeOldest(this.#oldest);
      endExchange(exchange, 'disconnected', lateAnswerOf(request, response));
      this.#exchanges.serving.noteRequests(-1);
    }
    if (this.#upgraded) endExchange(this.#upgraded, 'disconnected');
  }

  #takeOldest(oldest: Unanswered): Unanswered {
    this.#oldest = oldest.next;
    if (!oldest.next) this.#newest = undefined;
    return oldest;
  }

  #closeAfter(response: ServerResponse): void {
    keepOpenAfter(response, this.#socket);
    sayCloseIf(response, () => {
      if (this.#newest?.response !== response || this.#upgraded) return false;
      if (this.#state !== 'sealed' && this.#nextHeaders.isPartial()) return false;
      this.#state = 'sealed';
      return true;
    });
  }
}

/** A socket that a listener has taken over, for an upgrade, a tunnel or a protocol that the server does not know. */
export class ForeignProtocol implements Occupant {
  readonly #socket: Socket;
  #bytesWritten = 0;

  constructor(connection: Connection) {
    this.#socket = connection.socket;
    connection.takeWritesForAnswers();
  }

  /** It is work until it has been ended here. Many listeners ignore a client's end, so after that it has to write. */
  isBusy(): boolean {
    const { writableEnded, readableEnded, bytesWritten } = this.#socket;
    const hasWritten = bytesWritten !== this.#bytesWritten;
    this.#bytesWritten = bytesWritten;
    return !writableEnded && (!readableEnded || hasWritten);
  }
}
