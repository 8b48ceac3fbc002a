import { setImmediate } from 'node:timers';
import { Metadata } from '@grpc/grpc-js';
import { Gate, type GateOwner, type Outcome, type Wire } from './gate.js';

/** What the last gate needs of its call. */
export interface HandlerGateOwner extends GateOwner {
  readonly hasRequestStream: boolean;
  /** The metadata has passed every interceptor. */
  noteAdmission(): void;
  isLive(): boolean;
  /** Says whether the handler's response may still be sent. */
  takeResponse(): boolean;
  takeHandlersStatus(outcome: Outcome): void;
}

/** The last gate, beside the handler. With no interceptor it is the only one. It starts no handler for a call that is over. */
export class HandlerGate extends Gate {
  readonly #call: HandlerGateOwner;
  /** Left to itself, grpc-js would send a response's metadata from beyond the gates, where an interceptor may not see it. */
  #owesMetadata: boolean;

  constructor(wire: Wire, before: Gate | undefined, call: HandlerGateOwner) {
    super(wire, before, call);
    this.#call = call;
    this.#owesMetadata = before !== undefined;
  }

  protected override passMetadata(metadata: Metadata): void {
    this.#call.noteAdmission();
    if (this.#call.isLive()) super.passMetadata(metadata);
    else this.listener = undefined;
  }

  override onReceiveHalfClose(): void {
    // An upload that was reset first looks complete. The cancel follows within two turns.
    if (this.#call.hasRequestStream) setImmediate(() => setImmediate(() => this.#halfCloseIfLive()));
    else this.#halfCloseIfLive();
  }

  override onCancel(): void {
    super.onCancel();
    this.listener = undefined;
  }

  override sendMetadata(metadata: Metadata): void {
    this.#owesMetadata = false;
    super.sendMetadata(metadata);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    if (this.#owesMetadata) this.sendMetadata(new Metadata());
    if (this.#call.takeResponse()) super.sendMessage(message, callback);
  }

  override sendStatus(outcome: Outcome): void {
    this.#call.takeHandlersStatus(outcome);
  }

  #halfCloseIfLive(): void {
    if (this.#call.isLive()) super.onReceiveHalfClose();
  }
}
