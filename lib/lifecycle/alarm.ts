import { now, Timer } from '../context/clock.js';

/** One timer for a moment that can move. */
export class Alarm {
  #timer: Timer | undefined;

  /** Replaces any earlier setting. A moment that has passed rings at once. */
  set(moment: number, ring: () => void): void {
    if (moment > now()) return this.setLater(moment, ring);
    this.clear();
    ring();
  }

  /** Likewise, but it never rings inside the call. */
  setLater(moment: number, ring: () => void): void {
    this.clear();
    this.#timer = new Timer(moment - now(), ring);
  }

  clear(): void {
    this.#timer?.clear();
  }
}
