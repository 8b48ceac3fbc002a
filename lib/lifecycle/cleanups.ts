import { hasMethod, refuse } from '../base/arguments.js';
import { now } from '../base/clock.js';
import { ASYNC_DISPOSE, DISPOSE } from '../base/dispose.js';
import { endedBy } from '../context/ended-by.js';
import { seam } from '../context/seam.js';
import { snapshotRunning } from '../context/snapshot/snapshot.js';
import { runAs } from '../context/tracing.js';
import type { CancelContext, Context, Snapshot } from '../context/types.js';
import { countDetached } from '../tasks/detach.js';
import { beginWork } from '../work/begin.js';
import { Group, rootGroup } from '../work/group.js';
import { Alarm } from './alarm.js';
import type { Lifecycle } from './contract.js';
import type { Nesting } from './nesting.js';
import { isStopper, stopAll } from './stop-all.js';

export interface Cleanup {
  readonly name: string;
  readonly run: (ctx: Context, cause: unknown) => unknown;
}

export interface Leftovers {
  /** The cleanups that were running at the end of the stop, or gave up for it. */
  readonly unfinished: Snapshot[];
  readonly neverRan: string[];
}

interface CleanupsOptions {
  /** The lifecycle's. */
  readonly context: Context;
  readonly group: Group;
  readonly nesting: Nesting;
  readonly timeout: number;
  readonly onFailure: (name: string, error: unknown) => void;
  /** Releases the context of a cleanup that has returned. */
  readonly release: (ctx: CancelContext) => void;
}

/** If a cleanup is still running when only this share of the time is left, the next one starts without waiting for it. */
const RESERVE = 1 / 4;

export function toCleanup(name: string, cleanup: Parameters<Lifecycle['defer']>[1]): Cleanup {
  if (typeof cleanup === 'function') return { name, run: (ctx) => cleanup(ctx) };
  if (isStopper(cleanup)) return { name, run: (ctx, cause) => stopAll([cleanup], { grace: ctx.remaining / 2, cause }) };
  if (hasMethod(cleanup, ASYNC_DISPOSE)) return { name, run: () => (cleanup as AsyncDisposable)[ASYNC_DISPOSE]() };
  if (hasMethod(cleanup, DISPOSE)) return { name, run: () => (cleanup as Disposable)[DISPOSE]() };
  return refuse('defer(name, cleanup)', 'cleanup must be a function, a Stopper or a disposable', cleanup);
}

/** A lifecycle's deferred cleanups: last in, first out, and never past the end of the stop. */
export class Cleanups {
  readonly #parent: Context;
  readonly #timeout: number;
  readonly #onFailure: (name: string, error: unknown) => void;
  readonly #release: (ctx: CancelContext) => void;
  readonly #waiting: Cleanup[] = [];
  /** The running cleanups. They have their own time limits, so the lifecycle's group must not wait for them. */
  readonly #running: Group;
  readonly #nesting: Nesting;
  readonly #unfinished: Snapshot[] = [];
  readonly #alarm = new Alarm();
  /** The cleanup whose turn it is. Earlier ones that hang may be running too. */
  #current: { ctx: CancelContext; start: number } | undefined;
  #end = Infinity;
  #cause: unknown;
  #onOver: ((leftovers: Leftovers) => void) | undefined;
  #isOver = false;

  constructor({ context, group, nesting, timeout, onFailure, release }: CleanupsOptions) {
    this.#release = release;
    this.#running = new Group(group);
    this.#nesting = nesting;
    this.#parent = context.withoutCancel();
    this.#timeout = timeout;
    this.#onFailure = onFailure;
  }

  /** The names of those that are running or have yet to run, in that order. */
  get pending(): string[] {
    return [...this.#running.all(), ...this.#waiting.toReversed()].map(({ name }) => name);
  }

  add(cleanup: Cleanup): void {
    if (this.#isOver) {
      void this.#run(cleanup, this.#parent.withTimeout(this.#timeout, { name: cleanup.name }));
    } else {
      this.#waiting.push(cleanup);
      if (this.#current) this.#setAlarm();
      else if (this.#onOver) this.#next();
    }
  }

  start(end: number, cause: unknown, onOver: (leftovers: Leftovers) => void): void {
    this.#end = end;
    this.#cause = cause;
    this.#onOver = onOver;
    this.#next();
  }

  shorten(end: number): void {
    this.#end = end;
    if (this.#onOver && !this.#isOver) this.#setAlarm();
  }

  snapshots(): Snapshot[] {
    return this.#running.all().map(({ ctx }) => snapshotRunning(ctx!));
  }

  /** What would be left if the stop ended now. */
  leftovers(): Leftovers {
    const neverRan = this.#waiting.map(({ name }) => name).reverse();
    return { unfinished: [...this.#unfinished, ...this.snapshots()], neverRan };
  }

  #next(): void {
    this.#current = undefined;
    const start = now();
    const areAllDone = this.#waiting.length === 0 && this.#running.isIdle;
    if (areAllDone || start >= this.#end) return this.#finish();
    const cleanup = this.#waiting.pop();
    if (cleanup) {
      const ctx = this.#parent.withTimeout(this.#end - start, { name: cleanup.name });
      this.#current = { ctx, start };
      void this.#run(cleanup, ctx);
    }
    this.#setAlarm();
  }

  /** The alarm rings at the end of the stop. While other cleanups wait, it rings a little earlier, to start the next. */
  #setAlarm(): void {
    if (this.#current && this.#waiting.length > 0 && this.#end < Infinity) {
      const reserve = Math.min(this.#timeout, this.#end - this.#current.start) * RESERVE;
      this.#alarm.setLater(this.#end - Math.ceil(reserve), () => this.#next());
    } else {
      this.#alarm.setLater(this.#end, () => this.#finish());
    }
  }

  async #run({ name, run }: Cleanup, ctx: CancelContext): Promise<void> {
    // A cleanup that is added after the stop is in no report, so even its timeout is told as a failure.
    const isLate = this.#isOver;
    const entry = beginWork(ctx, 'cleanup', name, { group: isLate ? rootGroup() : this.#running });
    entry.ctx = ctx;
    const detached = countDetached(ctx);
    const call = (): unknown => runAs(ctx, run, ctx, this.#cause);
    try {
      // The promise delays an error that is thrown at once, so that the next cleanup does not start inside this call.
      await new Promise((resolve) => resolve(this.#nesting.callCleanup(name, ctx, call)));
    } catch (error) {
      if (!isLate && endedBy(ctx, error)) this.#unfinished.push(snapshotRunning(ctx));
      else this.#onFailure(name, error);
    }
    // The next cleanup may close what such a task needs.
    if (detached.count > 0) await detached.empty();
    this.#release(ctx);
    entry.end();
    const isTurnOfAnother = this.#current !== undefined && this.#current.ctx !== ctx;
    if (!this.#isOver && !isTurnOfAnother) this.#next();
  }

  #finish(): void {
    this.#isOver = true;
    this.#alarm.clear();
    const running = this.#running.all();
    for (const { ctx } of running) seam(ctx!).expire();
    const leftovers = this.leftovers();
    this.#waiting.length = 0;
    for (const entry of running) this.#running.abandon(entry, now());
    this.#onOver?.(leftovers);
  }
}
