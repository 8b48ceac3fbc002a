// What runWorker and workerMain say to each other.

import { isNativeError } from 'node:util/types';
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

export function pack(value: unknown, enclosing: unknown[] = []): Packed {
  if (enclosing.includes(value)) return { value: describe(value) };
  if (!(value instanceof Error || isNativeError(value))) return { value: cloneOrDescribe(value) };
  const packInner = (inner: unknown): Packed => pack(inner, [...enclosing, value]);
  const fields: Record<string, Packed> = {};
  for (const key of new Set([...HIDDEN_FIELDS, 'code', ...Object.keys(value)])) {
    if (key in value) fields[key] = packInner(Reflect.get(value, key));
  }
  const className = CLASSES.find((Class) => value instanceof Class)?.name ?? 'Error';
  return { className, fields, errors: value instanceof AggregateError ? value.errors.map(packInner) : undefined };
}

export function unpack(packed: Packed): unknown {
  if ('value' in packed) return packed.value;
  const Class = CLASSES.find(({ name }) => name === packed.className) ?? Error;
  const error = packed.errors ? new AggregateError(packed.errors.map(unpack)) : new Class();
  for (const [key, field] of Object.entries(packed.fields)) {
    const enumerable = !HIDDEN_FIELDS.includes(key);
    Object.defineProperty(error, key, { value: unpack(field), enumerable, writable: true, configurable: true });
  }
  return error;
}

function cloneOrDescribe(value: unknown): unknown {
  try {
    return structuredClone(value);
  } catch {
    return describe(value);
  }
}
