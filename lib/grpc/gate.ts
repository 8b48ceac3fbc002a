import * as grpc from '@grpc/grpc-js';
import type { Metadata, ServerInterceptor, status } from '@grpc/grpc-js';

export type Wire = Parameters<ServerInterceptor>[1];
export type Listener = Parameters<Wire['start']>[0];

export interface Outcome {
  readonly code: status;
  readonly details: string;
  readonly metadata?: Metadata | null | undefined;
}

/** The call that a gate belongs to. */
export interface GateOwner {
  /** Whether it has had its status, or its stream is gone. */
  readonly hasEnded: boolean;
  noteMetadata(metadata: Metadata): void;
  noteStatus(outcome: Outcome): void;
  close(): void;
}

/**
 * Stands on the handler's side of one interceptor, or of the wire, and lets exactly one status through to it.
 * A status can come from the handler, from the call's context, or from a later interceptor.
 */
export class Gate extends grpc.ServerInterceptingCall implements Listener {
  /** A deadline of which the wire does not know. */
  deadline: number | undefined;
  protected listener: Listener | undefined;
  readonly #wire: Wire;
  readonly #owner: GateOwner;
  /** The gates on the wire's side of this one's interceptor, and on the handler's side of the next. */
  readonly #before: Gate | undefined;
  #after: Gate | undefined;
  /** Whether the next interceptor has been given the call's metadata. */
  #hasPassedMetadata = false;
  #hasTakenStatus = false;
  /** Whether the interceptor is still working on a response. */
  #isMessageInside = false;
  #heldStatus: Outcome | undefined;

  constructor(wire: Wire, before: Gate | undefined, owner: GateOwner) {
    super(wire);
    this.#wire = wire;
    this.#owner = owner;
    this.#before = before;
    if (before) before.#after = this;
  }

  override start(listener: Listener): void {
    this.listener = listener;
    if (this.#before) this.#wire.start(this.#asPlainListener());
    // grpc-js would ignore a start that comes after the end, so that the interceptors would never hear of either.
    else if (this.#owner.hasEnded) process.nextTick(() => this.onCancel());
    else this.#wire.start(this);
  }

  /** An interceptor may copy its listener with a spread, or call a function of it alone. */
  #asPlainListener(): Listener {
    return {
      onReceiveMetadata: (metadata) => this.onReceiveMetadata(metadata),
      onReceiveMessage: (message) => this.onReceiveMessage(message),
      onReceiveHalfClose: () => this.onReceiveHalfClose(),
      onCancel: () => this.onCancel(),
    };
  }

  onReceiveMetadata(metadata: Metadata): void {
    this.#hasPassedMetadata = true;
    this.#owner.noteMetadata(metadata);
    this.passMetadata(metadata);
  }

  protected passMetadata(metadata: Metadata): void {
    this.listener?.onReceiveMetadata(metadata);
  }

  onReceiveMessage(message: unknown): void {
    this.listener?.onReceiveMessage(message);
  }

  onReceiveHalfClose(): void {
    this.listener?.onReceiveHalfClose();
  }

  /** grpc-js calls this a cancel, but it comes at every ending. */
  onCancel(): void {
    if (!this.#before) this.#owner.close();
    this.listener?.onCancel();
  }

  override getDeadline(): Date | number {
    return this.deadline ?? super.getDeadline();
  }

  override sendMetadata(metadata: Metadata): void {
    this.#wire.sendMetadata(metadata);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    // An interceptor may return the call that it was given, and then there is nothing between two gates.
    this.#isMessageInside = this.#before !== undefined && this.#before !== this.#wire;
    this.#wire.sendMessage(message, callback);
    if (this.#after) this.#after.#onMessageOut();
  }

  override sendStatus(outcome: Outcome): void {
    this.#takeStatus(outcome);
  }

  /**
   * Sends a status through each interceptor from here on that has had none. One that has not seen the metadata is left
   * out, as on a bare server, since its code may count on having it.
   */
  endCall(outcome: Outcome): void {
    if (this.#hasPassedMetadata && this.#after) this.#after.endCall(outcome);
    else this.#takeStatus(outcome);
  }

  #takeStatus(outcome: Outcome): void {
    if (this.#hasTakenStatus) return;
    this.#hasTakenStatus = true;
    this.#owner.noteStatus(outcome);
    // grpc-js parks a status that an interceptor is given while it works on a response, and never sends it.
    if (this.#isMessageInside) this.#heldStatus = outcome;
    else this.#wire.sendStatus(outcome);
  }

  #onMessageOut(): void {
    const held = this.#heldStatus;
    this.#isMessageInside = false;
    this.#heldStatus = undefined;
    if (held) this.#wire.sendStatus(held);
  }
}
