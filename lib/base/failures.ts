/** A thrown value in a box, because anything can be thrown, `undefined` too. */
export interface Failure {
  error: unknown;
}

/** For an outcome that is reported some other way, or that nobody waits for any more. */
export function ignore(): void {}

/** The way to read a thrown value or a cause, which may be a revoked proxy or have a getter that throws. */
export function fieldOf(thrown: unknown, key: PropertyKey): unknown {
  try {
    return (thrown as Record<PropertyKey, unknown> | null | undefined)?.[key];
  } catch {
    return undefined;
  }
}

/** `instanceof` for a thrown value. */
export function isInstance<T>(thrown: unknown, Class: abstract new (...args: never[]) => T): thrown is T {
  try {
    return thrown instanceof Class;
  } catch {
    return false;
  }
}

/** To resolve a promise with a thrown value. That reads its `then`, and would reject the promise if the reading threw. */
export function asResult(thrown: unknown): unknown {
  try {
    void (thrown as Partial<PromiseLike<unknown>> | null | undefined)?.then;
    return thrown;
  } catch {
    return new Error('The cause cannot be read.', { cause: thrown });
  }
}

/** The `errors` of an AggregateError or the like, or undefined if it has no such list. */
export function membersOf(thrown: unknown): unknown[] | undefined {
  try {
    const errors = fieldOf(thrown, 'errors');
    return Array.isArray(errors) ? Array.from<unknown>(errors) : undefined;
  } catch {
    return undefined;
  }
}

/** The errors of an AggregateError, and anything else by itself. */
export function partsOf(thrown: unknown): unknown[] {
  return (isInstance(thrown, AggregateError) ? membersOf(thrown) : undefined) ?? [thrown];
}

export const DEEPEST_CAUSE = 5;

/** SQL's own code for a transaction that may or may not have been committed: transaction_resolution_unknown. */
export const UNKNOWN_OUTCOME = '08007';

/** Whether `error`, or one of its causes, says that the work may have taken effect although it failed. */
export function isUnknownOutcome(error: unknown): boolean {
  // Errors can refer to each other, and the map has each only once. It grows while it is read.
  const depths = new Map([[error, 0]]);
  for (const [each, depth] of depths) {
    if (fieldOf(each, 'code') === UNKNOWN_OUTCOME) return true;
    if (depth === DEEPEST_CAUSE) continue;
    for (const inner of [fieldOf(each, 'cause'), ...(membersOf(each) ?? [])]) {
      if (inner !== undefined && !depths.has(inner)) depths.set(inner, depth + 1);
    }
  }
  return false;
}
