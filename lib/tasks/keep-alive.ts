import { Timer } from '../context/clock.js';
import type { Context } from '../context/types.js';
import { ignore } from './task.js';

/** Keeps the event loop running while anything holds it. A signal handler or a pending promise does not. */
export class KeepAlive {
  #holds = 0;
  #timer: Timer | undefined;

  readonly holdUntilDone = (ctx: Context): void => {
    if (this.#holds++ === 0) this.#timer = new Timer(Infinity, ignore);
    ctx.onDone(() => {
      if (--this.#holds === 0) this.#timer?.clear();
    });
  };
}
