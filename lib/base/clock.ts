// Timers and clocks are looked up when used, so that fake ones installed later drive everything.

import { ignore } from './failures.js';

/** The most that setTimeout takes. Past it, the timer fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Monotonic milliseconds. */
export function now(): number {
  return performance.now();
}

/**
 * A timer of any length, Infinity included. It counts down and never asks the clock,
 * which stands still where only setTimeout is faked.
 */
export class Timer {
  #handle: ReturnType<typeof setTimeout> | undefined;
  // A fake clearTimeout cannot clear a real timer, so keep the one that belongs to this setTimeout.
  #clear = clearTimeout;
  #keepsAlive = true;

  constructor(ms: number, callback: () => void) {
    this.#arm(ms, callback);
  }

  /** Lets the process exit while this timer is pending. */
  unref(): this {
    this.#keepsAlive = false;
    this.#handle?.unref();
    return this;
  }

  #arm(ms: number, callback: () => void): void {
    // A closure here would make every call allocate its scope, so the rare long timer uses bind.
    const onTime = ms > LONGEST_TIMER ? this.#arm.bind(this, ms - LONGEST_TIMER, callback) : callback;
    const delay = ms > 0 ? Math.min(Math.ceil(ms), LONGEST_TIMER) : 0;
    this.#handle = setTimeout(onTime, delay);
    if (!this.#keepsAlive) this.#handle.unref();
  }

  clear(): void {
    // Browsers refuse a clearTimeout that is called as a method of anything else.
    const clear = this.#clear;
    clear(this.#handle);
  }
}

interface Holder {
  onDone(listener: () => void): unknown;
}

/** Keeps the event loop running while anything holds it. A signal handler or a pending promise does not. */
export class KeepAlive {
  #holds = 0;
  #timer: Timer | undefined;

  readonly holdUntilDone = (holder: Holder): void => {
    if (this.#holds === 0) this.#timer = new Timer(Infinity, ignore);
    this.#holds++;
    holder.onDone(() => {
      this.#holds--;
      if (this.#holds === 0) this.#timer?.clear();
    });
  };
}
