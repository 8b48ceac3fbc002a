// Learns from V8's promise hooks which promise waits for which. A hook is told only of a new promise and its parent,
// so the top of the stack has to say what made it:
//
//   top of the stack   parent   the new promise is
//   a function         no       the result of that async function, which has just been called
//   a function         yes      the hidden promise of an `await` of the parent
//   `next`             no       the result of one step of an async generator
//   `all`, `race`      no       their result. Then they call `then` on each member.
//   `then`             yes      the result of that call. With no caller, a promise was resolved with the parent.

import { latestSerial, type Pending, record, recordOf } from './pending.js';
import { type Place, type ReadStack, runningPlaces } from './places.js';

/** Each frame costs time. An `await` needs only the top of the stack, but a library may be deep below its caller. */
const SHALLOW = 4;
const DEEP = 10;

const COMBINATORS = ['all', 'allSettled', 'any', 'race'];
const GENERATOR_METHODS = ['next', 'return', 'throw'];

const isBuiltIn = (place: Place | undefined, names: string[]): boolean =>
  place?.author === 'engine' && names.includes(place.name);

export interface Observer {
  /** An async function has been called. `sites` is the stack of `call.madeAt`. */
  onCall(call: Pending, sites: NodeJS.CallSite[]): void;
  /** The code at `caller` has called `then` on `pending`. */
  onThen(pending: Pending, caller: Place): void;
}

interface Await {
  readonly hidden: Pending;
  readonly parent: Pending | undefined;
}

export class PromiseWatcher {
  readonly #readStack: ReadStack;
  readonly #observer: Observer;
  /** The async calls that are on the stack, innermost last. One that returned a promise stays, as no hook tells that. */
  readonly #running: Pending[] = [];
  /** The promise whose microtask is running. */
  #job: Pending | undefined;
  /** The latest `await`, until the next hook shows which of two kinds it is. See `#awaitValue`. */
  #undecided: Await | undefined;
  #group: Pending | undefined;
  #previousGroup: Pending | undefined;
  /** The latest `new Promise` of this package. */
  #ownPromise: Pending | undefined;

  constructor(readStack: ReadStack, observer: Observer) {
    this.#readStack = readStack;
    this.#observer = observer;
  }

  start(): void {
    const init = (promise: object, parent: object | undefined): void => {
      try {
        this.#onInit(promise, parent, init);
      } catch {
        // Reading the stack can overflow it, and an error in a hook would end the process.
      }
    };
    process.getBuiltinModule('node:v8').promiseHooks.createHook({
      init,
      before: (promise) => this.#onJob(recordOf(promise)),
      after: () => this.#onJob(undefined),
      settled: (promise) => this.#onSettled(recordOf(promise)),
    });
  }

  /** Call before reading the records. */
  catchUp(): void {
    if (!this.#undecided) return;
    const { hidden, parent } = this.#undecided;
    this.#undecided = undefined;
    if (parent) this.#leave(parent);
    const call = this.#callAt(hidden.madeAt);
    if (call) this.#suspend(call, hidden, parent);
  }

  #onInit(promise: object, parentPromise: object | undefined, hook: (...args: never[]) => void): void {
    const parent = recordOf(parentPromise);
    if (parent && parent === this.#undecided?.hidden) return this.#awaitValue(promise, this.#undecided);
    this.catchUp();

    const sites = this.#readStack(parentPromise ? SHALLOW : DEEP, hook);
    const places = runningPlaces(sites);
    const [top, caller] = places;
    if (!top) {
      record(promise, places);
    } else if (!parentPromise) {
      this.#onFresh(record(promise, places), top, sites);
    } else if (top.author !== 'engine' || top.name !== 'then') {
      this.#undecided = { hidden: record(promise, places), parent };
    } else if (!caller) {
      this.#job?.waitFor('resolve', parent);
    } else if (isBuiltIn(caller, COMBINATORS)) {
      if (parent) this.#join(parent, places[2]);
    } else {
      const stack = caller.author === 'own' ? runningPlaces(this.#readStack(DEEP, hook)) : places;
      this.#onThen(record(promise, stack), parent, caller);
    }
  }

  #onFresh(pending: Pending, top: Place, sites: NodeJS.CallSite[]): void {
    if (top.author !== 'engine') {
      // `import()` and native code also make promises with a function on top, but only after its own.
      top.routine.entry ??= top;
      if (top.routine.entry === top) this.#onCall(pending, top, sites);
    } else if (GENERATOR_METHODS.includes(top.name)) {
      this.#running.push(pending);
    } else if (COMBINATORS.includes(top.name)) {
      this.#previousGroup = this.#group;
      this.#group = pending;
    } else if (top.name === 'Promise' && pending.madeAt[1]?.author === 'own') {
      this.#ownPromise = pending;
    }
  }

  #onCall(call: Pending, entry: Place, sites: NodeJS.CallSite[]): void {
    const caller = call.madeAt[1];
    if (entry.author === 'own' && caller?.author === 'own') {
      call.startedBy = this.#running.findLast(({ routine }) => routine === caller.routine);
      if (call.startedBy) (call.startedBy.tasks ??= new Set()).add(call);
    }
    call.routine = entry.routine;
    this.#running.push(call);
    this.#observer.onCall(call, sites);
  }

  #onThen(derived: Pending, parent: Pending | undefined, caller: Place): void {
    derived.waitFor('then', parent);
    if (!parent) return;
    // The integrations hand a framework a stand-in for a promise, whose `then` calls that of the promise.
    const standIn = derived.madeAt.findLastIndex(({ author, name }) => author === 'own' && name === 'then');
    this.#observer.onThen(parent, standIn < 0 ? caller : (derived.madeAt[standIn + 1] ?? caller));
    // `wait` follows a promise from inside the executor of another. In other code that could be a mere side effect.
    const outer = this.#ownPromise;
    if (caller.author === 'own' && outer?.isSettled === false && derived.madeAt.includes(outer.madeAt[1]!)) {
      outer.waitFor('then', parent);
    }
  }

  #join(member: Pending, caller: Place | undefined): void {
    // A member that is no promise is wrapped in one, which looked like the result of another combinator.
    if (member === this.#group) this.#group = this.#previousGroup;
    const group = this.#group;
    if (!group || group.isSettled || member.isSettled || group.madeAt[1] !== caller) return;
    group.link = 'combine';
    (group.waitsFor ??= []).push(member);
    member.group = group;
  }

  /** To await what is no promise, V8 first wraps it in one, whose parent is the result of the awaiting function. */
  #awaitValue(promise: object, { hidden: wrapper, parent: call }: Await): void {
    this.#undecided = undefined;
    if (call) this.#suspend(call, record(promise, wrapper.madeAt), wrapper);
  }

  /** The running call whose code is on top of this stack. */
  #callAt([top, caller]: readonly Place[]): Pending | undefined {
    // A step of a generator does not know its function until that first awaits.
    const isNewStep = isBuiltIn(caller, GENERATOR_METHODS);
    return this.#running.findLast(({ routine }) => routine === (isNewStep ? undefined : top?.routine));
  }

  #suspend(call: Pending, hidden: Pending, awaited: Pending | undefined): void {
    this.#leave(call);
    call.waitFor('await', awaited);
    call.awaitsAt = hidden.madeAt[0];
    call.routine ??= call.awaitsAt?.routine;
    hidden.resumes = call;
  }

  #leave(call: Pending): void {
    const index = this.#running.lastIndexOf(call);
    if (index >= 0) this.#running.length = index;
  }

  #onJob(job: Pending | undefined): void {
    this.catchUp();
    this.#running.length = 0;
    this.#job = job;
    if (job?.resumes) {
      job.resumes.stopWaiting();
      this.#running.push(job.resumes);
    } else if (job?.link === 'then') {
      job.stopWaiting();
      job.calledBackAfter = latestSerial();
    }
  }

  #onSettled(pending: Pending | undefined): void {
    if (!pending) return;
    if (pending !== this.#undecided?.hidden) this.catchUp();
    this.#leave(pending);
    pending.settle();
  }
}
