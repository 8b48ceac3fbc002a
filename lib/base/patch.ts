// How the package replaces a method of Node's or a peer's, and wraps a function of the user's.

import { ignore } from './failures.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Each caller states the parameters that it reads.
export type Method = (...args: any[]) => unknown;

/**
 * Puts `replacement` in front of one object's method, which it gets as `original`, bound to that object. If there
 * is no such method, `original` does nothing. The result takes the patch away again.
 */
export function patch<Args extends unknown[] = unknown[]>(
  target: object,
  name: string | number,
  replacement: (original: Method, args: Args) => unknown,
): () => void {
  const methods = target as Record<string, Method | undefined>;
  const wasOwn = Object.hasOwn(target, name);
  const previous = methods[name];
  const original = previous?.bind(target) ?? ignore;
  let isActive = true;
  const method = (...args: Args): unknown => (isActive ? replacement(original, args) : original(...args));
  if (wasOwn) methods[name] = method;
  // An inherited method does not show among the object's keys, so neither does its patch.
  else Object.defineProperty(target, name, { value: method, configurable: true, writable: true });
  return () => {
    // If someone has wrapped the method since, it cannot be taken out of their chain, and only passes calls on.
    isActive = false;
    if (methods[name] !== method) return;
    if (wasOwn) methods[name] = previous;
    else Reflect.deleteProperty(target, name);
  };
}

/** Calls `listener` before each call of one of these methods of `target`. */
export function beforeCalls(target: object, names: string[], listener: () => unknown): void {
  for (const name of names) {
    patch(target, name, (method, args) => {
      listener();
      return method(...args);
    });
  }
}

/** Takes the place of a call of `method`. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Each caller states the arguments that it reads.
export type Around = (method: Method, self: unknown, args: any) => unknown;

/**
 * For a function that is handed to a framework. The result has the name, the length and the properties of `method`, and
 * is async if `method` is. Frameworks decide by those how to call a function, and tracers show them.
 */
export function wrap(method: Method, around: Around): Method {
  return new Proxy(method, { apply: around });
}
