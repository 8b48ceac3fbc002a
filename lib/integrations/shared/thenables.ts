// `promise.then(f)` settles a turn of the microtask queue after `promise` does, and a framework that got it in place of
// the user's own would go on a turn late. One turn is enough to let a refused request in, so these take none.

type Callback = (outcome: unknown) => unknown;
type Subscribe = (fulfil: Callback, reject: Callback) => unknown;

/** @internal The class of an async function's result. Bluebird or zone.js may have taken the place of the global one. */
export const NativePromise = (async () => {})().constructor as PromiseConstructor;

/** @internal */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** @internal */
export function rethrow(error: unknown): never {
  throw error;
}

/** It is a promise because Express and Nest test for one. It has no state of its own: `then` is all that counts. */
class StandIn extends NativePromise<unknown> {
  readonly #subscribe: Subscribe;

  constructor(subscribe: Subscribe) {
    super(() => {});
    this.#subscribe = subscribe;
  }

  static override get [Symbol.species](): PromiseConstructor {
    return NativePromise;
  }

  override then<A, B>(fulfil?: Callback | null, reject?: Callback | null): Promise<A | B> {
    return this.#subscribe(fulfil ?? ((value) => value), reject ?? rethrow) as Promise<A | B>;
  }
}

/** @internal A promise that does nothing until its `then` is called, and hands that call's callbacks to `subscribe`. */
export function standIn(subscribe: Subscribe): Promise<unknown> {
  return new StandIn(subscribe);
}

/**
 * @internal Like `source.then(onValue, onError)`, but a caller of the result's `then` is called back in the same turn
 * as if it had been given `source`. So is an async function that returns the result. An `await` of it takes longer.
 */
export function thenAtOnce(source: PromiseLike<unknown>, onValue: Callback, onError: Callback): Promise<unknown> {
  return standIn((fulfil, reject) => {
    const passOn = (map: Callback) => (outcome: unknown) => {
      let value: unknown;
      try {
        value = map(outcome);
      } catch (error) {
        return reject(error);
      }
      return value !== outcome && value instanceof NativePromise ? value.then(fulfil, reject) : fulfil(value);
    };
    return source.then(passOn(onValue), passOn(onError));
  });
}
