import { seam } from '../context/seam.js';
import { setTracer, type Trace } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { watchCalls } from './calls.js';
import { isHandler, isRouter } from './dispatchers.js';
import { type Holder, watchHolders } from './holders.js';
import { latestSerial, recordOf } from './pending.js';
import { createStackReader, mostTelling, type Place, runningPlaces } from './places.js';
import { PromiseWatcher } from './promise-watcher.js';
import { beginTracedWork, TracedWork } from './traced-work.js';

export interface Tracing {
  /** For the `derived` hook of a tree's root. */
  readonly noteDerived: (ctx: Context) => void;
  /** The timers and handles that were made since tracing began and now keep the process alive, and where each was made. */
  holders(): Holder[];
}

let tracing: Tracing | undefined;

/** Tracing lasts as long as the process, and every call gives the same one. */
export function startTracing(): Tracing {
  tracing ??= createTracing();
  return tracing;
}

function createTracing(): Tracing {
  const { AsyncLocalStorage } = process.getBuiltinModule('node:async_hooks');
  const current = new AsyncLocalStorage<TracedWork>();
  const works = new WeakMap<object, TracedWork>();
  const derivations = new WeakMap<object, Place>();
  const readStack = createStackReader();
  /** The work whose first call is on the stack. */
  let starting: TracedWork | undefined;

  const promises = new PromiseWatcher(readStack, {
    onCall(call, sites) {
      const work = current.getStore();
      if (work && isHandler(call, sites, work === starting)) work.addHandler(call);
    },
    onThen(pending, caller) {
      if (isRouter(caller)) current.getStore()?.addHandler(pending);
    },
  });

  function run<T>(owner: object, call: () => T): T {
    const work = works.get(owner) ?? new TracedWork();
    works.set(owner, work);
    const outer = starting;
    const after = latestSerial();
    starting = work;
    try {
      const result = current.run(work, beginTracedWork<T>, call);
      const pending = recordOf(result);
      if (pending) work.addResult(pending, after);
      return result;
    } finally {
      starting = outer;
    }
  }

  function describe(owner: object): Trace {
    promises.catchUp();
    const work = works.get(owner);
    return {
      at: work?.suspendedAt(),
      derivedAt: derivations.get(owner)?.text,
      calls: work && Array.from(work.calls, ({ name, began }) => ({ name: name(), began })),
    };
  }

  function noteDerived(ctx: Context): void {
    const place = derivingPlace(runningPlaces(readStack(6, noteDerived)));
    if (place) derivations.set(seam(ctx).identity, place);
  }

  promises.start();
  watchCalls(() => current.getStore(), readStack);
  const holders = watchHolders(readStack);
  setTracer({ run, describe });
  return { noteDerived, holders };
}

function derivingPlace(stack: Place[]): Place | undefined {
  const method = stack.findIndex(({ name }) => /^with(Cancel|Timeout|Deadline)$/.test(name));
  const callers = stack.slice(method + 1);
  return method < 0 || callers[0]?.author === 'own' ? undefined : mostTelling(callers);
}
