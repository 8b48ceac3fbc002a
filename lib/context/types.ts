/// <reference lib="esnext.disposable" preserve="true" />
import type { ContextError } from './error.js';
import type { Key } from './values.js';

/**
 * Active, then perhaps draining ("take no new work"), then done ("abandon work now").
 * Neither step can be undone, and both reach descendants only. A done context is also draining.
 *
 * Only this package implements the interface, and later releases may add members to it.
 */
export interface Context {
  /**
   * Resolves with `err` and never rejects. Every read gives the same promise.
   * Race it with `wait`: `Promise.race` keeps each winner until the context ends.
   */
  readonly done: Promise<ContextError>;
  /**
   * Undefined until the context is done, and from then on always the same object.
   *
   * Prefer `throwIfDone()` in a loop: TypeScript takes this property to be the same after an `await`.
   */
  readonly err: ContextError | undefined;
  /**
   * A real AbortSignal that aborts with `err`. Node does not warn about its number of listeners.
   *
   * It costs many times more than the context itself, so to listen, prefer `onDone`.
   */
  readonly signal: AbortSignal;
  /** The earliest deadline of this context and its ancestors, in milliseconds since the epoch. */
  readonly deadline: number | undefined;
  /** Milliseconds until the deadline, on a monotonic clock. Never negative; Infinity without a deadline. */
  readonly remaining: number;
  /** Whether to take no new work. True also once the context is done. */
  readonly draining: boolean;
  /**
   * A view with the same values and deadline that is done as soon as this context drains. It needs no release.
   * Its `err` is CANCELLED with the drain's cause, or this context's own `err` if no drain came first.
   */
  readonly untilDrain: Context;

  /** Throws `err` if done. It reads the clock first, so a loop that never yields still meets its deadline. */
  throwIfDone(): void;
  /**
   * Calls `listener` once: inside the `cancel` call, when the whole subtree has been marked done, or on a
   * microtask if the context is done already. What a listener throws is rethrown on a microtask.
   *
   * @returns A function that unsubscribes, and says whether that prevented the call.
   */
  onDone(listener: () => void): () => boolean;
  /** The nearest binding of `key`, even one of `undefined`. Values stay readable after cancellation. */
  value<T>(key: Key<T>): T | undefined;

  /** A child, born done or draining if this context is. This context holds it until you release it. */
  withCancel(options?: ContextOptions): CancelContext;
  /**
   * A child that also ends after `ms`, unless an ancestor's deadline comes first. Until then, or until you
   * release it, it keeps the process alive. Zero or less: born done. Infinity: no deadline of its own.
   */
  withTimeout(ms: number, options?: ContextOptions): CancelContext;
  /** Like `withTimeout`, for a Date or milliseconds since the epoch. Setting the system clock does not move it. */
  withDeadline(at: Date | number, options?: ContextOptions): CancelContext;
  /** This context with one more value. It needs no release. */
  withValue<T>(key: Key<T>, value: T): Context;
  /** Keeps the values and nothing else: for cleanup that must outlive its caller. It needs no release. */
  withoutCancel(): Context;
}

/**
 * A context as its owner sees it. Whoever derives one must release it, with `cancel()` or `using`.
 *
 * `cancel` and `drain` are methods, so as a callback pass `() => ctx.cancel()`. They throw a TypeError on `background`,
 * and on the results of `withValue`, `withoutCancel` and `untilDrain`.
 */
export interface CancelContext extends Context, Disposable {
  /**
   * Ends this context and its descendants, and releases it. It is synchronous, never throws and does not wait
   * for work. Calling it again changes nothing: the first cause wins.
   */
  cancel(cause?: unknown): void;
  /** Tells this context and its descendants to take no new work. Like `cancel`, but it releases nothing. */
  drain(cause?: unknown): void;
}

export interface ContextOptions {
  /** Shown in snapshots, stop reports and the error's message. */
  name?: string | undefined;
  /** Also cancel when one of these aborts. A reason named TimeoutError counts as a deadline. */
  signal?: AbortSignal | readonly AbortSignal[] | undefined;
  /** Inherit cancellation but not draining. */
  ignoreDrain?: boolean | undefined;
}

/**
 * A live subtree, and the steps and handlers that still run below it, as plain data that is safe for JSON. It holds no
 * values. Unnamed contexts are folded into their parent.
 */
export interface Snapshot {
  name: string;
  state: 'active' | 'draining' | 'done';
  /** Milliseconds since it was derived. Named contexts only. */
  age?: number;
  /** Milliseconds until its deadline, if it has one. */
  remaining?: number;
  /** Oldest first. */
  children: Snapshot[];
  /** Live descendants that are not listed: unnamed, or past the limit. The package's own do not count. */
  others: number;
  /** Only for work that runs on after its context is done: why that ended, and how many milliseconds ago. */
  ended?: { code: ContextError['code']; cause?: string; ago: number };
  /** With tracing on: where the work is suspended, innermost first, as `function (file:line:column)`. */
  at?: string[];
  /** With tracing on, for a context that your code derived: where, in the same form. */
  derivedAt?: string;
}
