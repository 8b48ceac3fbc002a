import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import type { CancelContext } from '../context/types.js';
import type { Connection } from '../net/connection.js';
import type { Method } from '../net/override.js';
import type { Exchanges } from './exchange.js';
import { sayCloseIf, watchHeaders } from './http1-workarounds.js';

interface Unanswered {
  readonly ctx: CancelContext;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  next: Unanswered | undefined;
}

/**
 * One HTTP/1 connection. After a drain it answers every request that it dispatches, says `Connection: close` on the
 * last of them, and gives an idle client one linger to bring a request that may be on its way.
 */
export class Http1Connection {
  readonly #exchanges: Exchanges;
  readonly #connection: Connection;
  readonly #hasPartialHeaders: () => boolean;
  /** The ends of a list, longer than one only for a client that pipelines. An array would regrow on every request. */
  #oldest: Unanswered | undefined;
  #newest: Unanswered | undefined;
  /** A request that was answered before its body had arrived. */
  #upload: IncomingMessage | undefined;
  #upgraded: CancelContext | undefined;
  /**
   * 'answering': a response has gone out since the drain. A client that pipelines sends more for each, so the
   * newest request is now the last. 'sealed': no further request is dispatched.
   */
  #state: 'open' | 'draining' | 'answering' | 'sealed' = 'open';

  constructor(exchanges: Exchanges, socket: Socket) {
    const { serving } = exchanges;
    this.#exchanges = exchanges;
    this.#connection = serving.connectionOf(socket);
    this.#hasPartialHeaders = watchHeaders(socket);
    this.#connection.isBusy = () => this.#isBusy();
    this.#connection.onDrain = () => this.#drain();
    if (serving.ctx.draining) {
      this.#drain();
      this.#connection.closeWhenQuiet();
    }
    serving.pending.add();
    socket.once('close', () => {
      // Pipelined responses that never got the socket have no event of their own.
      while (this.#oldest) this.#takeOldest(this.#oldest).ctx.cancel('disconnected');
      this.#upgraded?.cancel('disconnected');
      serving.pending.remove();
    });
  }

  /** Calls `emit(...args)` now, a turn later, or never. */
  onRequest(request: IncomingMessage, response: ServerResponse, emit: Method, args: unknown[]): void {
    if (this.#state === 'answering' && this.#newest?.response.headersSent === false) this.#state = 'sealed';
    if (this.#state === 'sealed') {
      // `Connection: close` on an earlier response tells the client that this one was not processed.
      request.resume();
      return;
    }
    const ctx = this.#exchanges.begin(request, this.#exchanges.nameOf(request));
    const unanswered: Unanswered = { ctx, request, response, next: undefined };
    if (this.#newest) this.#newest.next = unanswered;
    else this.#oldest = unanswered;
    this.#newest = unanswered;
    response.on('finish', this.#onAnswered);
    if (this.#state === 'open') {
      emit(...args);
    } else {
      this.#closeAfter(response);
      this.#dispatchNextTurn(emit, args);
    }
  }

  onUpgrade(request: IncomingMessage): void {
    const ctx = (this.#upgraded = this.#exchanges.begin(request, this.#exchanges.nameOf(request), true));
    // A client's FIN leaves an upgraded socket half-open, with no 'close'.
    request.socket.once('end', () => ctx.cancel('disconnected'));
  }

  /** Requests that came in the same packet are parsed first, or a quick answer would close the door on them. */
  #dispatchNextTurn(emit: Method, args: unknown[]): void {
    const { pending } = this.#exchanges.serving;
    pending.add();
    setImmediate(() => {
      pending.remove();
      emit(...args);
    });
  }

  /** Responses finish in the order of their requests, so one listener serves them all. */
  readonly #onAnswered = (): void => {
    if (!this.#oldest) return;
    const { ctx, request } = this.#takeOldest(this.#oldest);
    // 'finish' also follows a write that failed.
    ctx.cancel(this.#connection.socket.destroyed ? 'disconnected' : 'finished');
    this.#upload = request.complete ? undefined : request;
    if (this.#state === 'open') return;
    if (this.#state === 'draining') this.#state = 'answering';
    this.#connection.closeWhenQuiet();
  };

  #takeOldest(oldest: Unanswered): Unanswered {
    this.#oldest = oldest.next;
    if (!oldest.next) this.#newest = undefined;
    return oldest;
  }

  #drain(): void {
    if (this.#state !== 'open') return;
    this.#state = 'draining';
    if (this.#newest) this.#closeAfter(this.#newest.response);
    // Node's way to close after the last response does not wait for the client.
    this.#connection.socket.destroySoon = () => this.#connection.end();
  }

  #closeAfter(response: ServerResponse): void {
    sayCloseIf(response, () => {
      if (this.#newest?.response !== response) return false;
      if (this.#state !== 'sealed' && this.#hasPartialHeaders()) return false;
      this.#state = 'sealed';
      return true;
    });
  }

  #isBusy(): boolean {
    const { socket } = this.#connection;
    if (this.#upgraded) return !socket.writableEnded && !socket.readableEnded;
    if (this.#upload?.complete === false && this.#connection.hasHeardPeer()) return true;
    return !socket.writableEnded && (this.#oldest !== undefined || this.#hasPartialHeaders());
  }
}
