import { isFromOutside, STOP_REQUEST } from '../../lifecycle/brand.js';

const WORDS = { signal: 'a signal', message: "a 'shutdown' message", file: 'the stop file', http: 'an HTTP request' };

/** The cause of a stop that came from outside the process. */
export class StopRequest {
  readonly source: 'signal' | 'message' | 'file' | 'http';
  /** Set when `source` is 'signal'. */
  readonly signal: NodeJS.Signals | undefined;

  /** The package makes these. Make one yourself to stand in for a signal in a test. */
  constructor(source: StopRequest['source'], signal?: NodeJS.Signals) {
    this.source = source;
    this.signal = signal;
  }

  toString(): string {
    return this.signal ?? WORDS[this.source];
  }

  /** @internal */
  get [STOP_REQUEST](): true {
    return true;
  }
}

/** @internal True also for one from another copy of this package. */
export function isStopRequest(value: unknown): value is StopRequest {
  return isFromOutside(value);
}
