// How the stop of one lifecycle becomes part of another's. An inner lifecycle is one that stops during the outer one's
// stop, and that is below it or is stopped by one of its cleanups. Under `main`, every other lifecycle is inner.

import { now } from '../base/clock.js';
import { partsOf } from '../base/failures.js';
import { counted } from '../base/text.js';
import type { Context, Snapshot } from '../context/types.js';
import type { TakesFailures } from '../tasks/late-failures.js';
import { wait } from '../tasks/wait.js';
import type { Group } from '../work/group.js';
import { judge, type Outcome, type StopFacts, type StopReport } from '../work/outcome.js';
import type { Lifecycle } from './contract.js';

/** Where a lifecycle has its `Nesting`, for every copy of the package from release 0.3.0 on. */
export const NESTING = Symbol.for('stoptree.nesting');

export const DEFAULT_NAME = 'app';

// Shares of the time that a cleanup has. The last quarter is kept for the cleanups of the lifecycle that it stops.
const CANCEL_AFTER = 5 / 8;
const ABANDON_AFTER = 3 / 4;

/** What nesting needs of a lifecycle's own stop. */
export interface OwnStop {
  /** From the beginning of its stop until its report or, under `main`, until the exit. */
  readonly takesInnerStops: boolean;
  readonly stopped: Promise<StopReport>;
  readonly cause: unknown;
  /** As things stand now, without the inner lifecycles. */
  ownFacts(): StopFacts;
  /** Brings its timeline forward to these moments on the monotonic clock, where they are earlier. */
  limit(moments: { cancelAt: number; abandonAt: number; endAt: number }): void;
  /** Says that another report has all its running work. */
  markAbandoned(): void;
  fail(kind: 'other', name: string, error: unknown): void;
  /** Names work that was cut short without a failure. */
  noteCut(name: string): void;
}

/** The cleanup whose function is being called at this moment. */
let calling: { outer: Nesting; name: string; ctx: Context } | undefined;

export class Nesting implements TakesFailures {
  readonly stop: OwnStop;
  name: string;
  /** Whether an outer lifecycle has it among its inner ones. */
  isFollowed = false;
  readonly #group: Group;
  readonly #inner = new Set<Nesting>();
  /** The inner lifecycles from release 0.1.0 or 0.2.0, of which only the final report can be had. */
  readonly #olderInner: { name: string; report: StopReport }[] = [];
  /** The lifecycle whose cleanup has asked this one to stop. */
  #asker: Nesting | undefined;
  /** Those that came while no outer lifecycle was stopping, and so are no part of that one's stop. */
  readonly #earlierFailures = new WeakSet<object>();
  #isReporting = false;

  constructor(stop: OwnStop, name: string, group: Group) {
    this.stop = stop;
    this.name = name;
    this.#group = group;
    group.stop = this;
  }

  get cause(): unknown {
    return this.stop.cause;
  }

  /** The lifecycle whose stop this one's is part of, if there is one now. */
  get outer(): Nesting | undefined {
    if (this.#asker?.stop.takesInnerStops) return this.#asker;
    for (let group = this.#group.outer; group; group = group.outer) {
      const nesting = group.stop as Nesting | undefined;
      if (nesting !== this && nesting?.stop.takesInnerStops) return nesting;
    }
    return undefined;
  }

  /** Calls a cleanup's function. A lifecycle that it stops before its first `await` is an inner one. */
  callCleanup<T>(name: string, ctx: Context, run: () => T): T {
    const previous = calling;
    calling = { outer: this, name, ctx };
    try {
      return run();
    } finally {
      calling = previous;
    }
  }

  noteStopCall(): void {
    if (!calling || calling.outer === this) return;
    this.#asker ??= calling.outer;
    this.takeNameIfNone(calling.name);
  }

  takeNameIfNone(name: string): void {
    if (this.name === DEFAULT_NAME) this.name = name;
  }

  takeFailure(name: string, error: unknown): boolean {
    const isStopping = this.stop.takesInnerStops;
    if (isStopping) this.stop.fail('other', name, error);
    return isStopping;
  }

  takeCut(name: string): boolean {
    const isStopping = this.stop.takesInnerStops;
    if (isStopping) this.stop.noteCut(name);
    return isStopping;
  }

  noteFailure(failure: object): void {
    if (!this.outer) this.#earlierFailures.add(failure);
  }

  noteStopped(): void {
    if (!this.isFollowed) this.outer?.follow(this);
  }

  follow(inner: Nesting): void {
    inner.isFollowed = true;
    this.#inner.add(inner);
  }

  followOlder(name: string, inner: Lifecycle): void {
    void inner.stopped.then((report) => this.#olderInner.push({ name, report }));
  }

  /** Call when the end of this lifecycle's stop has moved nearer. */
  shortenInner(endAt: number): void {
    for (const inner of this.#inner) fitInto(inner, Math.max(0, endAt - now()));
  }

  /** Call at the end of the stop, whose report has what the inner lifecycles are still running. */
  abandonInner(): void {
    for (const { stop } of this.#inner) stop.markAbandoned();
  }

  /**
   * Call when this lifecycle abandons its work. The lifecycles below it do likewise, and go on to their cleanups.
   * The result is a cleanup that waits for those, since they may need what this lifecycle's own cleanups close.
   */
  hurryInner(endAt: number): { name: string; run: (ctx: Context) => unknown } | undefined {
    const below = this.#group.allBelow().filter(({ kind }) => kind === 'lifecycle');
    const inner = below.map((entry) => entry.inner?.stop as Nesting).filter(({ outer }) => outer === this);
    if (inner.length === 0) return undefined;
    for (const each of inner) {
      this.follow(each);
      each.stop.limit({ cancelAt: now(), abandonAt: now(), endAt });
    }
    const name = counted(inner.map(({ name }) => name)).join(', ');
    return { name, run: (ctx) => wait(ctx, Promise.all(inner.map(({ stop }) => stop.stopped))) };
  }

  /** Call after the stop. Work that was abandoned would otherwise keep the whole lifecycle in memory. */
  leaveGroup(): void {
    this.#group.stop = undefined;
  }

  outcomeForOuter(): Outcome | undefined {
    // Two lifecycles may each have been given to the other's `defer`.
    if (this.#isReporting) return undefined;
    this.#isReporting = true;
    const facts = this.stop.ownFacts();
    const failures = facts.failures.filter((failure) => !this.#earlierFailures.has(failure));
    const outcome = judge(this.withInner({ ...facts, failures }));
    this.#isReporting = false;
    return outcome;
  }

  /** Adds what each inner lifecycle has failed at, cancelled or abandoned, under its name. */
  withInner(facts: StopFacts): StopFacts {
    const [failures, cancelled] = [[...facts.failures], [...facts.cancelled]];
    const [names, stuck] = [[...facts.abandoned.names], [...facts.abandoned.stuck]];
    let { unfinishedCleanups } = facts;
    // A cleanup that called `stopAll` has failed with the errors of its lifecycles already.
    const told = new Set(failures.flatMap(({ error }) => partsOf(error)));
    const outcomes = Array.from(this.#inner, (inner) => ({ name: inner.name, outcome: inner.outcomeForOuter() }));
    const reports = outcomes.map(({ name, outcome }) => ({ name, report: outcome?.report }));
    const released = outcomes.flatMap(
      ({ name, outcome }) => outcome?.maybeIdle.map((each) => `${name} > ${each}`) ?? [],
    );
    for (const { name, report } of [...reports, ...this.#olderInner]) {
      if (!report) continue;
      for (const failure of report.failures) {
        if (!told.has(failure.error)) failures.push({ name: `${name} > ${failure.name}`, error: failure.error });
      }
      if (report.cancelled.length > 0) cancelled.push(entryOf(name, report.cancelled));
      if (report.abandoned.length === 0) continue;
      if (!facts.abandoned.names.includes(name)) names.push(name);
      stuck.push(entryOf(name, abandonedIn(report)));
      // The cleanup that waited for it would only repeat its name.
      unfinishedCleanups = unfinishedCleanups.filter((cleanup) => cleanup.name !== name);
    }
    return {
      ...facts,
      failures,
      cancelled,
      abandoned: { names, stuck },
      unfinishedCleanups,
      released: [...facts.released, ...released],
    };
  }
}

export function nestingOf(lifecycle: unknown): Nesting | undefined {
  return (lifecycle as { [NESTING]?: Nesting })[NESTING];
}

/** For `stopAll`, which waits for `lifecycle`. In a cleanup, that has to leave time for the lifecycle's own cleanups. */
export function followIfInCleanup(lifecycle: Lifecycle): void {
  if (!calling || lifecycle.phase === 'stopped') return;
  const { outer, name, ctx } = calling;
  const inner = nestingOf(lifecycle);
  if (!inner) return outer.followOlder(name, lifecycle);
  if (inner === outer) return;
  outer.follow(inner);
  fitInto(inner, ctx.remaining);
}

function fitInto({ stop }: Nesting, ms: number): void {
  const time = now();
  stop.limit({ cancelAt: time + ms * CANCEL_AFTER, abandonAt: time + ms * ABANDON_AFTER, endAt: time + ms });
}

function entryOf(name: string, children: Snapshot[] = []): Snapshot {
  return { name, state: 'done', children, others: 0 };
}

/** A cleanup that never ran has a name and no snapshot, and so has all that release 0.1.0 abandons. */
function abandonedIn({ abandoned, stuck = [] }: StopReport): Snapshot[] {
  const shown = new Set<string>();
  const pending = [...stuck];
  for (const { name, children } of pending) {
    shown.add(name);
    for (const child of children) pending.push(child);
  }
  return [...stuck, ...abandoned.filter((name) => !shown.has(name)).map((name) => entryOf(name))];
}
