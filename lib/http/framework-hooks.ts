// `serveHttp` takes the place of a framework's own `listen`, and of the first half of its `close`. An integration leaves
// on the server what the framework would have done at those two moments.

import type { Context } from '../context/types.js';

const HOOKS = Symbol.for('stoptree.framework');

/** @internal Each gets the context that `serveHttp` was given. */
export interface FrameworkHooks {
  /** It is not called where the framework listens by itself. */
  onListening?(ctx: Context): void;
  /** If it gives a promise, `serveHttp` returns only when that has resolved. It must not fail. */
  onDrain(ctx: Context): unknown;
}

interface Carrier {
  [HOOKS]?: FrameworkHooks[];
}

/** @internal */
export function addFrameworkHooks(server: object, hooks: FrameworkHooks): void {
  const value = [...((server as Carrier)[HOOKS] ?? []), hooks];
  Object.defineProperty(server, HOOKS, { value, configurable: true });
}

/** @internal The hooks of one served server. They are looked up late, since a plugin may load after `serveHttp` is called. */
export class Framework {
  /** It is apart from the server's own work, since a hook may close the server and wait for that. */
  woundDown: Promise<unknown> | undefined;
  readonly #ctx: Context;
  readonly #server: Carrier;

  constructor(ctx: Context, server: object) {
    this.#ctx = ctx;
    this.#server = server;
  }

  onListening(): void {
    for (const hooks of this.#server[HOOKS] ?? []) hooks.onListening?.(this.#ctx);
  }

  onDrain(): void {
    this.woundDown = Promise.all((this.#server[HOOKS] ?? []).map((hooks) => hooks.onDrain(this.#ctx)));
  }
}
