// A task that returns after its context has ended may only have given up, so `all` and its like reject with `ctx.err`.
// That error says that nothing was stored. A call that has committed something tells them here that it would be false.

import type { Context } from '../context/types.js';
import { createKey } from '../context/values.js';

const KEY = createKey<Commits>('commits');

/** Makes the error that says that work was committed in spite of `error`. */
type Explain = (error: unknown) => Error;

/** The calls that have committed something below one context. */
export class Commits {
  #count = 0;
  #explain: Explain | undefined;
  readonly #outer: Commits | undefined;

  private constructor(outer: Commits | undefined) {
    this.#outer = outer;
  }

  /** Work below the resulting `ctx` reports to the resulting `commits`, and to those above `parent`. */
  static watch(parent: Context): { ctx: Context; commits: Commits } {
    const commits = new Commits(Commits.above(parent));
    return { ctx: parent.withValue(KEY, commits), commits };
  }

  static above(ctx: Context): Commits | undefined {
    return ctx.value(KEY);
  }

  add(explain: Explain): void {
    this.#count++;
    this.#explain = explain;
    this.#outer?.add(explain);
  }

  /**
   * For when `taskCount` tasks have all returned under a done context. With more commits than tasks, some task is a series
   * of calls, such as a loop that returns once it sees the end. That is an ordinary cancellation.
   */
  errorFor(end: unknown, taskCount: number): unknown {
    return this.#explain && this.#count <= Math.max(1, taskCount) ? this.#explain(end) : end;
  }
}
