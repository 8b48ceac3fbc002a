import { snapshot } from '../context/snapshot.js';
import type { CancelContext, Context, Snapshot } from '../context/types.js';

interface Entry {
  readonly name: string;
  /** Runs under the lifecycle's own context, so what it derives is not below its entry. */
  readonly isSetup: boolean;
}

/** What a stop waits for: services, sessions, resources being opened, and `main`'s setup. */
export class Work {
  readonly #context: Context;
  readonly #running = new Map<CancelContext, Entry>();
  readonly #onIdle: () => void;
  #onceIdle: (() => void) | undefined;

  /** `onIdle` is called whenever the last piece ends. */
  constructor(context: Context, onIdle: () => void) {
    this.#context = context;
    this.#onIdle = onIdle;
  }

  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  onceIdle(listener: () => void): void {
    this.#onceIdle = listener;
  }

  /** Calls `run` synchronously, with a named child context that is released when it returns. */
  async run<T>(name: string, run: (ctx: Context) => Promise<T>, isSetup = false): Promise<T> {
    const ctx = this.#context.withCancel({ name });
    this.#running.set(ctx, { name, isSetup });
    try {
      return await run(ctx);
    } finally {
      this.dismiss(ctx);
      ctx.cancel();
      if (this.isIdle) {
        this.#onceIdle?.();
        this.#onceIdle = undefined;
        this.#onIdle();
      }
    }
  }

  /** Stops counting a piece that has ended, so that a stop which its failure starts does not call it cancelled. */
  dismiss(ctx: Context): void {
    this.#running.delete(ctx as CancelContext);
  }

  /** Uncut, so that like names can be counted. */
  snapshots(): Snapshot[] {
    return Array.from(this.#running, ([ctx, { isSetup }]) => {
      const tree = snapshot(ctx, { limit: Infinity });
      return isSetup ? { ...tree, children: this.#strays() } : tree;
    });
  }

  /** Gives up on what still runs, and names it. */
  abandon(): string[] {
    const names = Array.from(this.#running.values(), ({ name }) => name);
    for (const ctx of this.#running.keys()) ctx.cancel();
    this.#running.clear();
    return names;
  }

  #strays(): Snapshot[] {
    const names = new Set(Array.from(this.#running.values(), ({ name }) => name));
    return snapshot(this.#context, { limit: Infinity }).children.filter(({ name }) => !names.has(name));
  }
}
