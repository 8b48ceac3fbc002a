/** @internal */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Each caller states the parameters that it reads.
export type Method = (...args: any[]) => unknown;

/** @internal Takes the place of a call of `method`. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Each caller states the arguments that it reads.
export type Around = (method: Method, self: unknown, args: any) => unknown;

/**
 * @internal The result has the name, the length and the properties of `method`, and is async if that is. Frameworks
 * decide by those how to call a function, and tracers show them.
 */
export function wrap(method: Method, around: Around): Method {
  return new Proxy(method, { apply: around });
}
