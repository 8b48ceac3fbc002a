// Timers and clocks are looked up when used, so that fake ones installed later drive everything.

import { ignore } from './failures.js';
import { fakeTimers } from './fake-timers.js';

/** The most that setTimeout takes. Past it, the timer fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Monotonic milliseconds. */
export function now(): number {
  return fakeTimers()?.now() ?? performance.now();
}

/** A timer of any length, Infinity included. It counts down, and never asks the clock. */
export class Timer {
  #handle: ReturnType<typeof setTimeout> | undefined;
  // A fake clearTimeout cannot clear a real timer, so keep the one that belongs to this setTimeout.
  #clear: (handle: ReturnType<typeof setTimeout> | undefined) => void = clearTimeout;
  #keepsAlive = true;

  constructor(ms: number, callback: () => void) {
    this.#arm(ms, callback);
  }

  /** Lets the process exit while this timer is pending. */
  unref(): this {
    this.#keepsAlive = false;
    // In a browser, and under jsdom, a timer is only a number.
    this.#handle?.unref?.();
    return this;
  }

  #arm(ms: number, callback: () => void): void {
    // A closure here would make every call allocate its scope, so the rare long timer uses bind.
    const onTime = ms > LONGEST_TIMER ? this.#arm.bind(this, ms - LONGEST_TIMER, callback) : callback;
    const delay = ms > 0 ? Math.min(Math.ceil(ms), LONGEST_TIMER) : 0;
    const schedule = fakeTimers()?.schedule;
    if (schedule) this.#clear = schedule(onTime, delay);
    else this.#handle = setTimeout(onTime, delay);
    if (!this.#keepsAlive) this.unref();
  }

  clear(): void {
    // Browsers refuse a clearTimeout that is called as a method of anything else.
    const clear = this.#clear;
    clear(this.#handle);
  }
}

/** As they were when the package was loaded, which is before a test fakes them. */
const { setTimeout: setRealTimeout, clearTimeout: clearRealTimeout } = globalThis;

/**
 * Resolves once `work` has settled, or after `ms`. Under fake timers that is whichever clock gets there first, since a
 * test that has cancelled something and awaits it does not expect to have to move its clock.
 */
export function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      timer.clear();
      clearRealTimeout(realTimer);
      resolve();
    };
    const timer = new Timer(ms, finish);
    const realTimer = setTimeout === setRealTimeout ? undefined : setRealTimeout(finish, ms);
    work.then(finish, finish);
  });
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
