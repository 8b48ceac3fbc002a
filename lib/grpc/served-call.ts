import type { ServerHttp2Stream } from 'node:http2';
import { Metadata, type ServerInterceptor, status } from '@grpc/grpc-js';
import { isDone } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { CancelContext, Context } from '../context/types.js';
import { HandlerWatch } from '../net/handler-watch.js';
import type { Serving } from '../net/serving.js';
import { expireIfAtDeadline } from './deadline.js';
import { isEndless } from './endless-methods.js';
import { Gate, type Outcome, type Wire } from './gate.js';
import type { Arrival } from './grpc-protocol.js';
import { HandlerGate, type HandlerGateOwner } from './handler-gate.js';

type Method = Parameters<ServerInterceptor>[0];

/** Where a call's Metadata has its ServedCall. It is the only object that an interceptor and the handler both see. */
export const CALL = Symbol.for('stoptree.call');

/** What one call of `serveGrpc` lays down for the calls that it serves. */
export interface CallPolicy {
  readonly serving: Serving;
  /** For a call with one response. */
  readonly timeout: number;
  /** For an error that would be UNKNOWN. */
  readonly chooseStatus: ((error: unknown, ctx: Context) => (Error & Outcome) | undefined) | undefined;
}

export const STOPPING: Outcome = { code: status.UNAVAILABLE, details: 'The server is stopping' };
const CALLER_LEFT: Outcome = { code: status.CANCELLED, details: 'The caller cancelled the call' };
const TOO_LATE: Outcome = { code: status.DEADLINE_EXCEEDED, details: 'Deadline exceeded' };

/**
 * One call and its context, each of which ends when the other does. It stands on both sides of each of the user's
 * interceptors, so that exactly one status passes through them however the call ends, and it is the true one.
 *
 *     the wire — gate — interceptor — gate — interceptor — the handler's gate — the handler
 */
export class ServedCall implements HandlerGateOwner {
  readonly ctx: CancelContext;
  /** `ctx`, or the context that an interceptor has put in its place. */
  current: Context;
  readonly serving: Serving;
  readonly chooseStatus: CallPolicy['chooseStatus'];
  readonly watch: HandlerWatch;
  readonly #method: Method;
  readonly #stream: ServerHttp2Stream | undefined;
  /** How long the caller allowed, unless the server's own deadline is earlier. */
  readonly #timeout: number | undefined;
  readonly #interceptors: readonly ServerInterceptor[];
  /** The one beside the wire. */
  readonly #firstGate: Gate;
  /** The first status that anyone gave: the handler, an interceptor, the context, or grpc-js itself. */
  #outcome: Outcome | undefined;
  /** Whether it arrived after the drain. */
  readonly #isLate: boolean;
  #trailers: Metadata | undefined;
  #isClosed = false;
  #hasSentMessage = false;

  /** There is no `arrival` for a call on a port that grpc-js has bound by itself. */
  constructor(
    { serving, timeout, chooseStatus }: CallPolicy,
    method: Method,
    wire: Wire,
    interceptors: readonly ServerInterceptor[],
    arrival: Arrival | undefined,
  ) {
    this.serving = serving;
    this.chooseStatus = chooseStatus;
    this.#method = method;
    this.#interceptors = interceptors;
    this.#stream = arrival?.stream;
    this.#isLate = serving.ctx.draining;
    const callersDeadline = arrival?.farDeadline ?? Number(wire.getDeadline());
    const isLimited = timeout !== Infinity && !method.responseStream;
    const deadline = isLimited ? Math.min(callersDeadline, Date.now() + timeout) : callersDeadline;
    const options = { name: method.path };
    this.watch = new HandlerWatch(serving, method.path);
    const parent = this.watch.deriveParent();
    this.ctx = deadline === Infinity ? parent.withCancel(options) : parent.withDeadline(deadline, options);
    if (method.requestStream && !method.responseStream) seam(this.ctx).hook({ input: () => 'being read' });
    this.current = this.ctx;
    this.#timeout = callersDeadline === this.ctx.deadline ? this.ctx.remaining : undefined;
    this.ctx.onDone(() => this.#answer(this.ending));
    this.#watchWire(wire);
    this.#firstGate = this.#gateBefore(0, wire, undefined);
    this.#firstGate.deadline = deadline === callersDeadline ? arrival?.farDeadline : deadline;

    if (arrival) {
      // grpc-js tells nobody of the end of a call that an interceptor has not started yet.
      arrival.call = this;
    } else {
      const entry = serving.begin('request', 'gRPC call');
      this.ctx.onDone(() => entry.end());
    }
  }

  /** Once the context is done: the status that the call ended with. */
  get ending(): Outcome {
    if (this.#outcome) return this.#outcome;
    if (isDone(this.serving.ctx)) return STOPPING;
    if (this.ctx.err?.code === 'DEADLINE_EXCEEDED') return TOO_LATE;
    return this.#isClosed ? CALLER_LEFT : STOPPING;
  }

  /** Whether the handler has begun to answer, or is one that the server ends by itself. */
  get needsNoAnswer(): boolean {
    return this.#hasSentMessage || isEndless(this.#method);
  }

  get hasRequestStream(): boolean {
    return this.#method.requestStream;
  }

  get hasEnded(): boolean {
    return this.#isClosed || this.#outcome !== undefined || this.#stream?.closed === true;
  }

  /** Puts the interceptors between their gates, and gives the handler's end of that chain. */
  chain(): Gate {
    let gate = this.#firstGate;
    for (const [index, interceptor] of this.#interceptors.entries()) {
      gate = this.#gateBefore(index + 1, interceptor(this.#method, gate), gate);
    }
    return gate;
  }

  #gateBefore(index: number, wire: Wire, before: Gate | undefined): Gate {
    return index < this.#interceptors.length ? new Gate(wire, before, this) : new HandlerGate(wire, before, this);
  }

  /** An interceptor may pass on another Metadata than it was given, so every gate marks the one that it sees. */
  noteMetadata(metadata: Metadata): void {
    Object.defineProperty(metadata, CALL, { value: this, configurable: true });
  }

  noteStatus(outcome: Outcome): void {
    this.#outcome ??= outcome;
  }

  replaceContext(ctx: Context): void {
    this.current = ctx;
    const expireIfLate = (): void => {
      if (!isDone(this.ctx) && ctx.err?.code === 'DEADLINE_EXCEEDED') seam(this.ctx).expire();
    };
    if (isDone(ctx)) expireIfLate();
    else ctx.onDone(expireIfLate);
  }

  addTrailers(trailers: Metadata): void {
    this.#trailers ??= new Metadata();
    this.#trailers.merge(trailers);
  }

  /** A call that arrives after the drain is not started, and an endless one ends at the drain. */
  noteAdmission(): void {
    if (this.#isLate) this.#giveWay();
    else if (isEndless(this.#method)) this.ctx.untilDrain.onDone(() => this.#giveWay());
  }

  /** grpc-js would start the handler of a call that has expired. */
  isLive(): boolean {
    if (this.ctx.remaining === 0) seam(this.ctx).expire();
    return !isDone(this.ctx);
  }

  /** A response behind a status that has yet to flush would break the stream, and the status with it. */
  takeResponse(): boolean {
    this.#hasSentMessage = true;
    return !this.#outcome;
  }

  takeHandlersStatus(outcome: Outcome): void {
    // Since Node 24 a reset completes the pending write without an error, so the handler goes on to say OK.
    if (this.#stream?.closed) return this.close();
    // Of the error that a callback handler fails with, only the message is left by now.
    const gaveWay = outcome.code === status.UNKNOWN && outcome.details === this.ctx.untilDrain.err?.message;
    this.#answer(gaveWay ? STOPPING : outcome);
  }

  /** grpc-js ends a call by itself for a bad message or a deadline, and sends that status past the interceptors. */
  #watchWire(wire: Wire): void {
    const sendStatus = wire.sendStatus.bind(wire);
    // Nobody else sees the wire, so it needs no `patch`. Without the constant, V8 would put this in its old generation.
    const watched = (outcome: Outcome): void => {
      // It also calls a write to a stream that the caller has reset an internal error, which is never sent.
      if (this.#stream?.closed !== true) this.#outcome ??= outcome;
      sendStatus(this.#withTrailers(outcome));
    };
    wire.sendStatus = watched;
  }

  #giveWay(): void {
    if (!isDone(this.ctx)) this.ctx.cancel(this.ctx.untilDrain.err?.cause);
  }

  #answer(outcome: Outcome): void {
    this.#outcome = this.#withTrailers(this.#outcome ?? outcome);
    this.#firstGate.endCall(this.#outcome);
  }

  /** The first status to leave takes the trailers. They are copied, since one StatusError may serve many calls. */
  #withTrailers(outcome: Outcome): Outcome {
    const metadata = this.#trailers;
    if (!metadata) return outcome;
    this.#trailers = undefined;
    if (outcome.metadata) metadata.merge(outcome.metadata);
    return { code: outcome.code, details: outcome.details, metadata };
  }

  /** Call when the stream is gone, or grpc-js has finished with it. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const mayBeLate = !this.#outcome || this.#outcome.details === TOO_LATE.details;
    if (mayBeLate && this.#timeout !== undefined) expireIfAtDeadline(this.ctx, this.#timeout);
    this.ctx.cancel(this.#outcome ? 'finished' : 'disconnected');
    // An interceptor may have been given the metadata since the context ended.
    this.#answer(this.ending);
  }
}
