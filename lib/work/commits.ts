// A task that returns after its context has ended may only have given up, so `all` and its like reject with `ctx.err`.
// That error says that nothing was stored. Work that has committed something tells them here that it would be false.

import type { Context } from '../context/types.js';
import { createKey } from '../context/values.js';

const KEY = createKey<Commits>('commits');

/** Whether anything was committed below one context. */
export class Commits {
  #hasAny = false;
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

  get hasAny(): boolean {
    return this.#hasAny;
  }

  add(): void {
    if (this.#hasAny) return;
    this.#hasAny = true;
    this.#outer?.add();
  }
}
