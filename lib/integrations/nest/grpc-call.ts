import type { EventEmitter } from 'node:events';
import { beforeCalls, patch } from '../../base/patch.js';
import type { Tally } from '../../base/tally.js';
import { expireIfAtDeadline } from '../../grpc/deadline.js';
import { isEndless } from '../../grpc/endless-methods.js';
import type { CancelContext } from '../../index.js';
import { HandlerWatch, type Server } from '../../net/handler-watch.js';
import { beginWork } from '../../work/begin.js';
import { presume } from '../../work/presumed.js';
import { holdOnceDone } from '../shared/holds.js';
import type { Origin } from './handlers.js';
import type { Answers } from './observables.js';

const STOPPING = { code: 14, details: 'The server is stopping' };
const TOO_LATE = { code: 4, details: 'Deadline exceeded' };

/** @internal */
export interface Definition {
  path: string;
  responseStream: boolean;
}

/** @internal What grpc-js gives an interceptor. */
export interface Wire {
  getDeadline(): Date | number;
  sendStatus(status: { code: number }): void;
}

/** @internal One call on Nest's gRPC server, and its context. Each ends when the other does. */
export class GrpcCall implements Origin {
  readonly ctx: CancelContext;
  readonly answers: Answers;
  readonly #wire: Wire;
  readonly #watch: HandlerWatch;
  /** How long the caller allowed, unless the server's own deadline is earlier. */
  readonly #timeout: number | undefined;
  #inHand: Tally | undefined;
  #stopWaiting: () => unknown;
  #status: { code: number } | undefined;
  #hasAnswered = false;
  /** The stream of a handler that answers by itself. */
  #stream: EventEmitter | undefined;
  #isOver = false;

  constructor(server: Server, definition: Definition, wire: Wire, inHand: Tally) {
    const { path: name, responseStream } = definition;
    this.#wire = wire;
    this.answers = responseStream ? 'either' : 'one';
    this.#watch = new HandlerWatch(server, name);
    const parent = this.#watch.deriveParent();
    const deadline = Number(wire.getDeadline());
    this.ctx = deadline === Infinity ? parent.withCancel({ name }) : parent.withDeadline(deadline, { name });
    this.#timeout = deadline === this.ctx.deadline ? this.ctx.remaining : undefined;
    this.#inHand = inHand;
    inHand.add();

    beforeCalls(wire, ['sendMessage'], () => (this.#hasAnswered = true));
    patch(wire, 'sendStatus', (sendStatus, [status]: [{ code: number }]) => {
      if (this.#status) return;
      this.#status = status;
      sendStatus(status);
    });
    (isEndless(definition) ? this.ctx.untilDrain : this.ctx).onDone(() => this.onGiveWay());
    if (responseStream) {
      // Many a stream ends only in a shutdown hook, and those wait for the calls.
      this.#stopWaiting = server.ctx.untilDrain.onDone(() => {
        this.#stopWaiting = presume(this.ctx, name, { onGiveUp: () => this.#giveUp() });
      });
    } else {
      const entry = beginWork(this.ctx, 'request', name);
      this.#stopWaiting = () => entry.end();
    }
  }

  get hasStatus(): boolean {
    return this.#status !== undefined;
  }

  hold(name: string): () => void {
    return holdOnceDone(this.ctx, name);
  }

  onGiveWay(): void {
    const isLate = this.ctx.err?.code === 'DEADLINE_EXCEEDED' && this.#timeout !== undefined;
    if (!this.#isOver) this.#wire.sendStatus(isLate ? TOO_LATE : STOPPING);
  }

  /** For a handler that works in the listeners of the call's stream, and answers from there. */
  handedOverAs(stream: EventEmitter): this {
    if (!this.#stream) this.#watch.followListenersOf(stream);
    this.#stream = stream;
    return this;
  }

  /** Call when grpc-js has finished with the call. */
  end(): void {
    this.#isOver = true;
    const isCut = !this.#status || this.#status.code === TOO_LATE.code;
    if (isCut && this.#timeout !== undefined) expireIfAtDeadline(this.ctx, this.#timeout);
    this.ctx.cancel(this.#status ? 'finished' : 'disconnected');
    const stream = isCut && !this.#hasAnswered ? this.#stream : undefined;
    this.#watch.endRequest(this.ctx, stream && ((listener) => this.#onLateAnswer(stream, listener)));
    // A stream that was given up stays listed.
    if (this.#inHand) this.#stopWaiting();
    this.#leaveHand();
  }

  #onLateAnswer(stream: EventEmitter, listener: () => void): void {
    beforeCalls(this.#wire, ['sendMessage', 'sendStatus'], listener);
    beforeCalls(stream, ['end'], listener);
  }

  /** The status may never leave, if the client has stopped reading. */
  #giveUp(): void {
    this.onGiveWay();
    this.#leaveHand();
  }

  #leaveHand(): void {
    this.#inHand?.remove();
    this.#inHand = undefined;
  }
}
