import { unsupported } from '../unsupported.js';
import type { Method } from '../wrapping.js';

/** @internal Replaces a method of one of Nest's own objects. `wrap` gets the present one, bound to that object. */
export function wrapMethod<M extends Method = Method>(
  target: object,
  name: string,
  wrap: (original: M) => Method,
): void {
  const methods = target as Record<string, unknown> | undefined;
  const original = methods?.[name];
  if (!methods || typeof original !== 'function') throw unsupported('Nest', name);
  methods[name] = wrap(original.bind(target) as M);
}
