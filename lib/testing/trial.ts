// One run of a task, whose context ends at one point. The points are these moments, in order:
//
// - before the task is called;
// - when that call has returned, and after each promise continuation of the task, so also while it waits for a timer or
//   for I/O;
// - before a continuation, if something from outside has settled a promise since the last point. The task then has what
//   it waited for, but has yet to see it.

import { type Failure, fieldOf, ignore } from '../base/failures.js';
import type { Tally } from '../base/tally.js';
import { endedBy } from '../context/ended-by.js';
import { seam } from '../context/seam.js';
import type { CancelContext } from '../context/types.js';
import { countDetached } from '../tasks/detach.js';
import type { Task } from '../tasks/task.js';
import { Activity } from './activity.js';
import { captureFrames, type Frames } from './call-sites.js';
import { type Owner, runAsOwner } from './promise-owners.js';
import { assertIdle, assertReleased, createTestRoot } from './test-context.js';

export type How = 'cancel' | 'timeout' | 'drain';

export const MOST_POINTS = 10_000;

/** After the end of its context, a task that needs more is taken to be in a loop. */
export const MOST_CONTINUATIONS = 100_000;

/** A stack costs microseconds, and a sweep makes millions of promises. So only those near the point get one. */
const NEAR = 30;

export interface Fault extends Failure {
  /** What the task did, as in 'failed'. */
  readonly what: string;
  /** The sweep has made the error, so its stack tells nothing. */
  readonly isOwnFinding?: true;
  /** For an unhandled rejection: where its promise was made. */
  readonly madeAt?: Frames | undefined;
  /** For a task that has left something behind: what it rejected with, although that counts as the context's end. */
  readonly rejection?: Failure | undefined;
}

export class Trial implements Owner {
  /** Infinity for a run that is to be left untouched. */
  readonly point: number;
  /** Whether it has reached its point. */
  isTouched = false;
  isSettled = false;
  continuations = 0;
  /** Where the task was suspended at its point, latest first. */
  suspendedAtPoint: Frames[] = [];
  /** Set for a run that takes so long that it may have to be given up, and stacks no longer slow it down. */
  isSlow = false;
  onSettle = ignore;
  readonly #root: CancelContext;
  readonly #detached: Tally;
  readonly #end: () => void;
  readonly #onFault: (fault: Fault) => boolean;
  readonly #suspensions = new Map<object, Frames>();
  readonly #origins = new WeakMap<object, Frames>();
  readonly #awaitingShared = new WeakSet<object>();
  #pointsPassed = 0;
  #continuationsAtPoint = 0;
  #isRunning = false;
  #wasWoken = false;

  /** `onFault` says whether anyone still wanted to know. */
  constructor(point: number, how: How, onFault: (fault: Fault) => boolean) {
    this.point = point;
    this.#onFault = onFault;
    const activity = new Activity();
    activity.onBegin = (describe) => {
      if (this.isSettled) onFault(finding('began more work after it had settled', new Error(describe())));
    };
    const root = createTestRoot(activity);
    this.#root = root;
    seam(root).hook({
      failedLate(error) {
        if (isMistake(error)) onFault({ what: 'failed while it was ending', error });
      },
    });
    this.#detached = countDetached(root, (error) => {
      if (isMistake(error)) onFault({ what: 'failed in a task that it had detached', error });
    });
    if (how === 'timeout') this.#end = seam(root).reserveDeadline!();
    else this.#end = () => root[how]();
  }

  get hasTooManyPoints(): boolean {
    return this.#pointsPassed > MOST_POINTS;
  }

  get isLooping(): boolean {
    return this.continuations - this.#continuationsAtPoint > MOST_CONTINUATIONS;
  }

  /** Where the task is suspended now, latest first, as far as that was recorded. */
  get suspended(): Frames[] {
    return [...this.#suspensions.values()].reverse();
  }

  start(task: Task<unknown>): void {
    this.#passPoint();
    this.#isRunning = true;
    const result = runAsOwner(this, () => callAsPromise(task, this.#root));
    this.#isRunning = false;
    result.then(
      () => this.#settle(undefined),
      (error: unknown) => this.#settle({ error }),
    );
    this.#passPoint();
  }

  /** Lets go of all that the task has left behind. */
  release(): void {
    runAsOwner(this, () => this.#root.cancel());
  }

  onPromise(promise: Promise<unknown>, parent: 'own' | 'shared' | undefined): void {
    if (this.isSettled) return;
    if (!parent && this.isLooping) park(promise);
    if (parent === 'shared') this.#awaitingShared.add(promise);
    if (!this.#isNearPoint && !this.isSlow) return;
    const frames = captureFrames();
    this.#origins.set(promise, frames);
    if (parent) this.#suspensions.set(promise, frames);
  }

  onBefore(promise: object): void {
    if (this.#wasWoken || this.#awaitingShared.has(promise)) this.#passPoint(promise);
    this.#suspensions.delete(promise);
    this.#isRunning = true;
  }

  onAfter(): void {
    this.#isRunning = false;
    this.continuations++;
    this.#passPoint();
  }

  onSettled(promise: object): void {
    this.#suspensions.delete(promise);
    if (!this.#isRunning) this.#wasWoken = true;
  }

  onUnhandled(error: unknown, promise?: object): boolean {
    if (!promise) return this.#onFault({ what: 'left an exception unhandled', error });
    return this.#onFault({ what: 'left a rejection unhandled', error, madeAt: this.#origins.get(promise) });
  }

  get #isNearPoint(): boolean {
    if (!this.isTouched) return this.#pointsPassed < 2 || this.point - this.#pointsPassed < NEAR;
    const since = this.continuations - this.#continuationsAtPoint;
    return since < NEAR || since > MOST_CONTINUATIONS - NEAR;
  }

  /** `resuming` is the promise whose continuation comes next, where that is known. */
  #passPoint(resuming?: object): void {
    this.#wasWoken = false;
    if (this.isTouched || this.isSettled) return;
    this.#pointsPassed++;
    if (this.#pointsPassed <= this.point && !this.hasTooManyPoints) return;

    const next = resuming && this.#suspensions.get(resuming);
    this.suspendedAtPoint = next ? [next, ...this.suspended] : this.suspended;
    this.isTouched = true;
    this.#continuationsAtPoint = this.continuations;
    // A task that never yields to the event loop can be stopped only from here.
    if (this.hasTooManyPoints) this.release();
    else runAsOwner(this, this.#end);
  }

  #settle(failure: Failure | undefined): void {
    if (this.#detached.count > 0) return void this.#detached.empty().then(() => this.#settle(failure));
    this.isSettled = true;
    if (failure && !endedBy(this.#root, failure.error)) this.#onFault({ what: 'failed', ...failure });
    try {
      // A step or a loop that still runs has a context too, but its own name says more.
      assertIdle(this.#root);
      assertReleased(this.#root);
    } catch (error) {
      this.#onFault({ ...finding('left something behind', error), rejection: failure });
    }
    this.onSettle();
  }
}

function finding(what: string, error: unknown): Fault {
  return { what, error, isOwnFinding: true };
}

/** Unlike an async function, this adds no continuations of its own to a task that returns a promise. */
function callAsPromise(task: Task<unknown>, ctx: CancelContext): Promise<unknown> {
  try {
    return Promise.resolve(task(ctx));
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * `step` and the like replace a late error with the context's, and log it. A test may provoke that on purpose, but not a
 * failed assertion or a crash. Jest's assertions have no name of their own, and a TypeError with a cause is from fetch.
 */
function isMistake(error: unknown): boolean {
  const name = fieldOf(error, 'name');
  if (name === 'TypeError') return fieldOf(error, 'cause') === undefined;
  return name === 'AssertionError' || name === 'ReferenceError' || fieldOf(error, 'matcherResult') !== undefined;
}

/**
 * Whoever awaits `promise` waits for ever. A loop that catches the error of `sleep` and tries again never yields to the
 * event loop once its context is done, and nothing else could take the thread back to report it.
 */
function park(promise: Promise<unknown>): void {
  promise.catch(ignore);
  // `await` calls the `then` of a promise only if its constructor is not Promise.
  void Object.defineProperties(promise, { constructor: { value: undefined }, then: { value: () => promise } });
}
