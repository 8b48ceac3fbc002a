import { checkCount, checkPeriod, isObject, refuse } from '../base/arguments.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import type { RestartOptions } from './types.js';

const JITTER = 0.25;

/** When a service runs again, and when it has failed too often. */
export class Backoff {
  /** Restarts since the last long run. */
  attempt = 0;
  readonly #minDelay: number;
  readonly #maxDelay: number;
  readonly #maxFailures: number;
  #failures = 0;

  constructor(call: string, restart: true | RestartOptions, ctx: Context) {
    if (restart !== true && !isObject(restart)) refuse(call, 'restart must be a boolean or an object', restart);
    if (restart !== true) checkKnownOptions(call, restart, ['minDelay', 'maxDelay', 'maxFailures'], ctx);
    const { minDelay, maxDelay, maxFailures = Infinity }: RestartOptions = restart === true ? {} : restart;
    // No pause at all would be a hot loop.
    if (minDelay !== undefined) checkPeriod(call, 'minDelay', minDelay);
    if (maxDelay !== undefined) checkPeriod(call, 'maxDelay', maxDelay);
    checkCount(call, 'maxFailures', maxFailures, 0);
    this.#minDelay = minDelay ?? Math.min(100, maxDelay ?? Infinity);
    this.#maxDelay = maxDelay ?? Math.max(8000, this.#minDelay);
    this.#maxFailures = maxFailures;
    if (this.#maxDelay < this.#minDelay) refuse(call, 'maxDelay must not be less than minDelay', maxDelay, RangeError);
  }

  /** Notes the end of a run, and says whether another may follow. */
  tolerates({ duration, hasFailed }: { duration: number; hasFailed: boolean }): boolean {
    if (duration > this.#maxDelay) {
      this.attempt = 0;
      this.#failures = 0;
    }
    this.#failures = hasFailed ? this.#failures + 1 : 0;
    return this.#failures <= this.#maxFailures;
  }

  /** The delay is random within both limits, so that instances which failed together do not return together. */
  nextDelay(): number {
    const base = Math.min(this.#maxDelay, this.#minDelay * 2 ** this.attempt);
    this.attempt++;
    const least = Math.max(this.#minDelay, base * (1 - JITTER));
    const most = Math.min(this.#maxDelay, base * (1 + JITTER));
    // Both may be Infinity, and their difference is then not a number.
    return least === most ? least : Math.max(least, Math.floor(least + Math.random() * (most - least)));
  }
}
