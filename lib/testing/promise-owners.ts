// Tells each run of a task of its own promises, and of no others. A promise belongs to the run in whose async context it
// was made, so a test that runs beside it is not seen. The hooks are in place only while a sweep is under way.

import type { AsyncLocalStorage } from 'node:async_hooks';
import { isObject } from '../base/arguments.js';
import { patch } from '../base/patch.js';

export interface Owner {
  /** A promise has a `parent` if it stands for an `await` or a `then`. That is shared unless the owner made it. */
  onPromise(promise: Promise<unknown>, parent: 'own' | 'shared' | undefined): void;
  /** The continuation that `promise` stands for is about to run, or has just run. */
  onBefore(promise: object): void;
  onAfter(): void;
  onSettled(promise: object): void;
  /** The result says whether it has taken the error, of which the test runner then hears nothing. */
  onUnhandled(error: unknown, promise?: object): boolean;
}

/** A constructor's result becomes the `this` of its subclass, which then puts its private field on that object. */
const Itself = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

/** A sweep makes millions of promises, and a WeakMap of them would take most of its time. */
class Owned extends Itself {
  readonly #owner: Owner;

  constructor(promise: object, owner: Owner) {
    super(promise);
    this.#owner = owner;
  }

  static ownerOf(promise: unknown): Owner | undefined {
    return isObject(promise) && #owner in promise ? promise.#owner : undefined;
  }
}

let storage: AsyncLocalStorage<Owner> | undefined;
let sweepCount = 0;
let uninstall: (() => void) | undefined;

/** Calls `work`. The promises that it makes, then or later, are those of `owner`. */
export function runAsOwner<T>(owner: Owner, work: () => T): T {
  return storage!.run(owner, work);
}

/** `runAsOwner` works until the result is called. */
export function watchPromises(call: string): () => void {
  if (sweepCount === 0) uninstall = install(call);
  sweepCount++;
  return () => {
    sweepCount--;
    if (sweepCount === 0) uninstall?.();
  };
}

/** Jest gives a test a copy of `process`, to which Node tells nothing. */
function realProcess(): NodeJS.Process {
  return process.getBuiltinModule('node:vm').runInThisContext('process') as NodeJS.Process;
}

function install(call: string): () => void {
  if (!hasPromiseHooks()) throw new Error(`${call}: it needs the promise hooks of node:v8, which this runtime lacks.`);
  const current = new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)<Owner>();
  storage = current;
  const removeHooks = process.getBuiltinModule('node:v8').promiseHooks.createHook({
    init(promise, parent: object | undefined) {
      const owner = current.getStore();
      if (!owner) return;
      new Owned(promise, owner);
      owner.onPromise(promise, parent && (Owned.ownerOf(parent) === owner ? 'own' : 'shared'));
    },
    before: (promise) => Owned.ownerOf(promise)?.onBefore(promise),
    after: (promise) => Owned.ownerOf(promise)?.onAfter(),
    settled: (promise) => Owned.ownerOf(promise)?.onSettled(promise),
  }) as () => void;

  // A listener could not keep the event from the runner's own listener, which would fail some other test for it.
  const unpatch = patch(realProcess(), 'emit', (emit, args) => {
    const [event, error, promise] = args;
    if (event === 'unhandledRejection' && Owned.ownerOf(promise)?.onUnhandled(error, promise as object)) return true;
    if (event === 'uncaughtException' && current.getStore()?.onUnhandled(error)) return true;
    return emit(...args);
  });
  return () => {
    unpatch();
    removeHooks();
    current.disable();
  };
}

/** With hooks that are never called, every sweep would pass. */
function hasPromiseHooks(): boolean {
  try {
    let isCalled = false;
    const remove = process.getBuiltinModule('node:v8').promiseHooks.onInit(() => (isCalled = true)) as () => void;
    void Promise.resolve();
    remove();
    return isCalled;
  } catch {
    return false;
  }
}
