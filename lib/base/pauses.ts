import { refuse } from './arguments.js';

const JITTER = 0.25;

/** The pauses between the runs of something that is tried again. Each is about twice the one before. */
export class Pauses {
  readonly minDelay: number;
  readonly maxDelay: number;

  constructor(call: string, minDelay: number | undefined, maxDelay: number | undefined) {
    this.minDelay = minDelay ?? Math.min(100, maxDelay ?? Infinity);
    this.maxDelay = maxDelay ?? Math.max(8000, this.minDelay);
    if (this.maxDelay < this.minDelay) refuse(call, 'maxDelay must not be less than minDelay', maxDelay, RangeError);
  }

  /** `count` is from 1. The pause is random within both limits, so that those who failed together do not return together. */
  after(count: number): number {
    const { minDelay, maxDelay } = this;
    if (minDelay === 0) return 0;
    const base = Math.min(maxDelay, minDelay * 2 ** (count - 1));
    const least = Math.max(minDelay, base * (1 - JITTER));
    const most = Math.min(maxDelay, base * (1 + JITTER));
    // Both may be Infinity, and their difference is then not a number.
    return least === most ? least : Math.max(least, Math.floor(least + Math.random() * (most - least)));
  }
}
