// Where the tracer of lib/trace, which needs Node, plugs into the rest. With none, each hook costs one comparison.

import { seam } from './seam.js';
import type { Context } from './types.js';

/** What is known of one context and of the work under it. Places read `function (file:line:column)`. */
export interface Trace {
  /** Where its work is suspended, innermost first. */
  readonly at?: string[] | undefined;
  /** The line that derived it, unless the package did. */
  readonly derivedAt?: string | undefined;
  /** Its outgoing HTTP calls that are still open, oldest first. `began` is a reading of `now`. */
  readonly calls?: { name: string; began: number }[] | undefined;
}

/** `owner` is the identity of a context, from its seam. */
export interface Tracer {
  /** Calls `work`. All that it awaits, then or later, belongs to `owner`, unless a call inside names another. */
  run<T>(owner: object, work: () => T): T;
  describe(owner: object): Trace | undefined;
}

export let tracer: Tracer | undefined;

export function setTracer(next: Tracer): void {
  tracer = next;
}

/** Calls a user's function with `args`, as the work of the named context `owner`. */
export function runAs<Args extends unknown[], T>(owner: Context, work: (...args: Args) => T, ...args: Args): T {
  return tracer === undefined ? work(...args) : runTraced(tracer, owner, work, args);
}

/** This is apart from `runAs`, where its closure would make every call allocate. */
function runTraced<Args extends unknown[], T>(by: Tracer, owner: Context, work: (...args: Args) => T, args: Args): T {
  return by.run(seam(owner).identity, () => work(...args));
}
