import { fieldOf } from '../base/failures.js';
import { describe, quote } from '../base/text.js';

const BRAND = Symbol.for('stoptree.error');
const IS_DRAIN = Symbol.for('stoptree.isDrain');

/** A private field would make the class's type nominal, and an error of another copy would no longer fit it. */
const drains = new WeakSet<object>();

/** @internal Why a subtree drained or ended. Its contexts share one, whose error is built when it is first read. */
export interface Ending {
  readonly how: 'drained' | 'was cancelled' | 'timed out';
  /** The name of the context where it began, or else of that one's nearest named ancestor. */
  readonly name: string | undefined;
  readonly isOwnName: boolean;
  readonly cause: unknown;
  /** On the monotonic clock. A plain release does not read it. */
  readonly time: number | undefined;
  error: ContextError | undefined;
}

/**
 * The end of a context. Its message says which context ended, and why. It has no stack frames.
 *
 * All the contexts that one cancellation ends share one error. Name a context to see which one that was.
 */
export class ContextError extends Error {
  /** The names that the platform and libraries already test for. */
  declare readonly name: 'AbortError' | 'TimeoutError';
  declare readonly code: 'CANCELLED' | 'DEADLINE_EXCEEDED';
  /** What was given to `cancel` or `drain`, or a foreign signal's reason. */
  declare readonly cause: unknown;

  private constructor({ how, name, isOwnName, cause }: Ending) {
    const what = `${contextNamed({ name, isOwnName })} ${how}`;
    const hasCause = cause !== undefined;
    super(hasCause ? `${what}: ${describe(cause)}` : what, hasCause ? { cause } : undefined);
    this.name = how === 'timed out' ? 'TimeoutError' : 'AbortError';
    this.code = how === 'timed out' ? 'DEADLINE_EXCEEDED' : 'CANCELLED';
    if (how === 'drained') drains.add(this);
    this.stack = `${this.name}: ${this.message}`;
  }

  /** @internal */
  static of(ending: Ending): ContextError {
    if (ending.error) return ending.error;
    // Stack frames cost microseconds, and would show only whoever read the error first. With a limit of 0, V8 would
    // still begin to walk the stack.
    const limit = Error.stackTraceLimit;
    setStackTraceLimit(undefined);
    ending.error = new ContextError(ending);
    setStackTraceLimit(limit);
    return ending.error;
  }

  /** @internal */
  get [BRAND](): true {
    return true;
  }

  /** @internal */
  get [IS_DRAIN](): boolean {
    return drains.has(this);
  }
}

function setStackTraceLimit(limit: number | undefined): void {
  try {
    (Error as { stackTraceLimit: unknown }).stackTraceLimit = limit;
  } catch {
    // Error is frozen, so the frames are paid for.
  }
}

function contextNamed({ name, isOwnName }: Pick<Ending, 'name' | 'isOwnName'>): string {
  if (name === undefined) return 'context';
  return isOwnName ? `context ${quote(name)}` : `context under ${quote(name)}`;
}

/** Whether `value` is a ContextError, also one from another copy of this package. */
export function isContextError(value: unknown): value is ContextError {
  return fieldOf(value, BRAND) === true;
}

/** @internal Whether `error` is the end of an `untilDrain` context, or of one that was cancelled for that end. */
export function isDrain(error: unknown): boolean {
  return isContextError(error) && (error[IS_DRAIN] || isDrain(error.cause));
}

/** @internal Like `isDrain`, but also for the error that Node or a library has made of that one. */
export function tellsOfDrain(error: unknown): boolean {
  return isDrain(error) || (isForeignAbort(error) && isDrain(fieldOf(error, 'cause')));
}

/** @internal */
export function isTimeout(reason: unknown): boolean {
  return fieldOf(reason, 'name') === 'TimeoutError';
}

/** @internal Node and many libraries throw an AbortError of their own, with the signal's reason as its cause. */
export function isForeignAbort(error: unknown): error is Error {
  return fieldOf(error, 'name') === 'AbortError' && !isContextError(error);
}
