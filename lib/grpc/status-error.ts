import { Metadata, status } from '@grpc/grpc-js';
import { checkType, refuse } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';
import { checkMetadata } from './call.js';

const BRAND = Symbol.for('stoptree.status');

/** Throw one from a handler of `addService` to choose the status that the client gets. */
export class StatusError extends Error {
  override readonly name = 'StatusError';
  readonly code: status;
  readonly details: string;
  /** Sent as trailers. */
  readonly metadata: Metadata;

  constructor(code: status, details: string, metadata = new Metadata()) {
    const call = 'new StatusError(code, details, metadata)';
    if (typeof code !== 'number' || !(code in status) || code === status.OK) {
      refuse(call, 'code must be a grpc.status other than OK', code, typeof code === 'number' ? RangeError : TypeError);
    }
    checkType(call, 'details', details, 'string');
    checkMetadata(call, 'metadata', metadata);
    super(details);
    this.code = code;
    // grpc-js percent-encodes it, which throws for half of a surrogate pair.
    this.details = Buffer.from(details).toString();
    this.metadata = metadata;
  }

  /** @internal */
  get [BRAND](): true {
    return true;
  }
}

/** @internal A numeric `code` proves nothing: a DOMException and a downstream call's error have one too. */
export function isStatusError(value: unknown): value is StatusError {
  return fieldOf(value, BRAND) === true;
}
