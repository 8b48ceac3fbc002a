import { now, Timer } from '../context/clock.js';

/** One timer for a moment that can move. */
export class Alarm {
  #setting: { moment: number; ring: () => void; timer: Timer } | undefined;

  /** Replaces any earlier setting. A moment that has passed rings at once. */
  set(moment: number, ring: () => void): void {
    if (moment > now()) return this.setLater(moment, ring);
    this.clear();
    ring();
  }

  /** Likewise, but it never rings inside the call. */
  setLater(moment: number, ring: () => void): void {
    // A new timer takes at least a millisecond, so setting one again and again would put off a moment that has come.
    if (this.#setting?.moment === moment) {
      this.#setting.ring = ring;
      return;
    }
    this.clear();
    const timer = new Timer(moment - now(), () => {
      this.#setting = undefined;
      setting.ring();
    });
    const setting = (this.#setting = { moment, ring, timer });
  }

  clear(): void {
    this.#setting?.timer.clear();
    this.#setting = undefined;
  }
}
