// What runWorker and workerMain say to each other.

import { isNativeError } from 'node:util/types';
import { fieldOf, isInstance, membersOf } from '../base/failures.js';
import { describe } from '../base/text.js';

/** The key of the context's handle in the thread's environment data, which leaves `workerData` to the user. */
export const HANDLE_KEY = 'stoptree.handle';

export type Outcome =
  | { stoptree: 'returned'; value: unknown }
  | { stoptree: 'threw'; error: Packed }
  /** The task gave way to its context, so the caller's own error stands for it. */
  | { stoptree: 'drained' }
  /** The same, but on its way the task may have failed at something else. */
  | { stoptree: 'done'; error?: Packed };

/** Structured cloning drops an error's custom name and its `code`, so errors travel in parts. */
export type Packed =
  { value: unknown } | { className: string; fields: Record<string, Packed>; errors: Packed[] | undefined };

const CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const HIDDEN_FIELDS = ['name', 'message', 'stack', 'cause'];

/** A longer chain of causes would overflow the stack of one thread or the other. */
const DEEPEST = 100;

/** It never throws. Errors can refer to each other, so each is packed once, and one that encloses itself is described. */
export function pack(thrown: unknown): Packed {
  const packed = new Map<unknown, Packed>();
  const packAt = (depth: number, value: unknown): Packed => {
    if (!isInstance(value, Error) && !isNativeError(value)) return { value: cloneOrDescribe(value) };
    const known = packed.get(value);
    if (known) return known;
    const description = { value: describe(value) };
    if (depth === DEEPEST) return description;
    packed.set(value, description);
    const packInner = (inner: unknown): Packed => packAt(depth + 1, inner);
    const whole = {
      className: CLASSES.find((Class) => isInstance(value, Class))?.name ?? 'Error',
      fields: Object.fromEntries(keysOf(value).map((key) => [key, packInner(fieldOf(value, key))])),
      errors: isInstance(value, AggregateError) ? membersOf(value)?.map(packInner) : undefined,
    };
    packed.set(value, whole);
    return whole;
  };
  return packAt(0, thrown);
}

export function unpack(packed: Packed, unpacked = new Map<Packed, unknown>()): unknown {
  if ('value' in packed) return packed.value;
  if (unpacked.has(packed)) return unpacked.get(packed);
  const unpackInner = (inner: Packed): unknown => unpack(inner, unpacked);
  const Class = CLASSES.find(({ name }) => name === packed.className) ?? Error;
  const error = packed.errors ? new AggregateError(packed.errors.map(unpackInner)) : new Class();
  for (const [key, field] of Object.entries(packed.fields)) {
    const enumerable = !HIDDEN_FIELDS.includes(key);
    Object.defineProperty(error, key, { value: unpackInner(field), enumerable, writable: true, configurable: true });
  }
  unpacked.set(packed, error);
  return error;
}

function keysOf(error: object): string[] {
  try {
    return [...new Set([...HIDDEN_FIELDS, 'code', ...Object.keys(error)])].filter((key) => key in error);
  } catch {
    // It is a proxy that refuses to say.
    return HIDDEN_FIELDS;
  }
}

function cloneOrDescribe(value: unknown): unknown {
  try {
    return structuredClone(value);
  } catch {
    return describe(value);
  }
}
