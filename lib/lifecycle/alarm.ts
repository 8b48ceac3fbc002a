import { now, Timer } from '../base/clock.js';

/** One timer for a moment that can move. */
export class Alarm {
  #setting: { moment: number; ring: () => void; timer: Timer } | undefined;

  /** Replaces any earlier setting. A moment that has passed rings at once. */
  set(moment: number, ring: () => void): void {
    if (moment > now()) return this.setLater(moment, ring);
    this.clear();
    ring();
  }

  /** Like `set`, but it never rings inside the call. */
  setLater(moment: number, ring: () => void): void {
    // The timer is kept for the same moment. A new one takes at least a millisecond, so replacing it often enough would
    // keep it from ever firing.
    if (this.#setting?.moment === moment) {
      this.#setting.ring = ring;
      return;
    }
    this.clear();
    const timer = new Timer(moment - now(), () => {
      this.#setting = undefined;
      setting.ring();
    });
    const setting = { moment, ring, timer };
    this.#setting = setting;
  }

  clear(): void {
    this.#setting?.timer.clear();
    this.#setting = undefined;
  }
}
