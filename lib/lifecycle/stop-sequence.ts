import { now } from '../base/clock.js';
import { asResult, ignore } from '../base/failures.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { seam } from '../context/seam.js';
import type { CancelContext, Context } from '../context/types.js';
import { callSafely } from '../logging/log.js';
import { beginOwner, deriveUnnamed } from '../work/begin.js';
import { type Entry, rootGroup } from '../work/group.js';
import { type Abandoned, type ExitFacts, judge, type StopFacts, type StopReport } from '../work/outcome.js';
import { unfinishedBelow } from '../work/presumed.js';
import { Alarm } from './alarm.js';
import { isFromOutside } from './brand.js';
import { Cleanups, type Leftovers } from './cleanups.js';
import type { Lifecycle, StopOptions } from './contract.js';
import { LifecycleWork } from './lifecycle-work.js';
import { Nesting, type OwnStop } from './nesting.js';
import { Reprieve } from './reprieve.js';
import type { Settings } from './settings.js';
import { StopRecord } from './stop-record.js';
import type { Failed, InternalEvent } from './story/events.js';

/** What `main` adds to the stop with which its process ends. */
export interface EndingProcess {
  /** Gives a promise if work outside the lifecycle may be about to end, and the report should wait for that. */
  letWorkSettle(): Promise<void> | undefined;
  findExitFacts(): ExitFacts;
}

const WAITING_PERIOD = 1000;
const AT_ONCE = -Infinity;

/**
 * The timeline of a stop. Events and listeners can call back in at any point, so every method changes `#step` first,
 * and `#advance` works out from the present state what comes next.
 */
export class StopSequence implements OwnStop {
  readonly context: CancelContext;
  readonly work: LifecycleWork;
  readonly nesting: Nesting;
  readonly cleanups: Cleanups;
  readonly stopping: Promise<unknown>;
  readonly stopped: Promise<StopReport>;
  /** Called whenever the last of the work ends. */
  onIdle: (() => void) | undefined;
  readonly #entry: Entry;
  readonly #settings: Settings;
  readonly #onEvent: (event: InternalEvent) => unknown;
  readonly #alarm = new Alarm();
  readonly #ticker = new Alarm();
  readonly #record = new StopRecord();
  readonly #reprieve: Reprieve;
  readonly #leaveParent: () => void;
  /** What `detach` follows: the lifecycle's context, and from the cleanups on one that lasts until the end of the stop. */
  readonly #root: { ctx: CancelContext };
  #step: 'running' | 'delaying' | 'draining' | 'unwinding' | 'cleaning' | 'finishing' | 'stopped' = 'running';
  #isAnnouncing = false;
  #leftovers: Leftovers | undefined;
  /** Once the stop is over. */
  #finalFacts: StopFacts | undefined;
  #process: EndingProcess | undefined;
  #grace = Infinity;
  // Moments on the monotonic clock. Once set, they only move nearer.
  #beganAt = 0;
  #drainAt = Infinity;
  #cancelAt = Infinity;
  #abandonAt = Infinity;
  /** The end of an outer lifecycle's stop. */
  #endLimit = Infinity;
  #resolveStopping!: (cause: unknown) => void;
  #resolveStopped!: (report: StopReport) => void;

  constructor(parent: Context, settings: Settings, onEvent: (event: InternalEvent) => unknown) {
    this.#settings = settings;
    this.#onEvent = onEvent;
    this.stopping = new Promise((resolve) => (this.#resolveStopping = resolve));
    this.stopped = new Promise((resolve) => (this.#resolveStopped = resolve));
    const context = parent.withCancel({ name: settings.name });
    this.context = context;
    const { entry, inner: group } = beginOwner(context, 'lifecycle', settings.name);
    this.#entry = entry;
    this.#root = { ctx: context };
    seam(context).hook({ root: this.#root });
    this.work = new LifecycleWork(context, group);
    this.#reprieve = new Reprieve(group);
    group.onIdle = () => {
      this.onIdle?.();
      this.#advance();
    };
    const nesting = new Nesting(this, settings.name, group);
    this.nesting = nesting;
    const onFailure = (name: string, error: unknown): void => this.fail('cleanup', name, error);
    const release = (ctx: CancelContext): void => this.release(ctx);
    this.cleanups = new Cleanups({ context, group, nesting, timeout: settings.cleanupTimeout, onFailure, release });

    seam(context).beforeEnd(() => (this.#record.cancelled = this.work.snapshots()));
    const followParent = (): void => {
      const end = context.untilDrain.err!;
      const cause = end.code === 'CANCELLED' ? end.cause : end;
      // A parent that drains leaves the lifecycle its own grace, and one that is cancelled leaves it none.
      this.stopWithoutDelay({ cause, grace: parent.err ? 0 : undefined });
    };
    context.untilDrain.onDone(followParent);
    // The parent may be cancelled after `context` has ended, and that still takes the unused grace from the cleanups.
    this.#leaveParent = parent.onDone(followParent);
  }

  get phase(): Lifecycle['phase'] {
    return this.#step === 'running' || this.#step === 'stopped' ? this.#step : 'stopping';
  }

  /** Also by a failure that came too late for the report. */
  get hasFailed(): boolean {
    return this.#record.hasFailed;
  }

  get takesInnerStops(): boolean {
    return this.#process ? this.phase !== 'running' : this.phase === 'stopping';
  }

  get cause(): unknown {
    return this.#record.cause;
  }

  /** When the stop began, on the monotonic clock. */
  get beganAt(): number {
    return this.#beganAt;
  }

  /** For `main`, whose process ends with this stop. So the stop answers for all the work of the thread. */
  endProcessWithStop(process: EndingProcess): void {
    this.#process = process;
    rootGroup().stop = this.nesting;
    this.#reprieve.extendTo(rootGroup());
  }

  facts(): StopFacts {
    return this.nesting.withInner(this.ownFacts());
  }

  ownFacts(): StopFacts {
    return this.#finalFacts ?? this.#factsWith(this.work.stillRunning());
  }

  limit({ cancelAt, abandonAt, endAt }: Parameters<OwnStop['limit']>[0]): void {
    // Two lifecycles may each have been given to the other's `defer`, so a limit is passed on only if it is news.
    const isShorter = endAt < this.#endAt - 1;
    if (!isDone(this.context)) this.#cancelAt = Math.min(this.#cancelAt, cancelAt);
    this.#abandonAt = Math.min(this.#abandonAt, abandonAt);
    this.#endLimit = Math.min(this.#endLimit, endAt);
    if (this.#step !== 'cleaning') this.#advance();
    else if (isShorter) this.#shortenCleanups();
  }

  markAbandoned(): void {
    if (this.#step !== 'stopped') this.#entry.markAbandoned(now());
  }

  /** Releases the context of a cleanup or a resource. Work in hand below it is cut by that, and so goes in the report. */
  release(ctx: CancelContext): void {
    const cut = this.work.release(ctx);
    if (cut.length > 0 && this.#step !== 'stopped') this.#record.cancelled = [...this.#record.cancelled, ...cut];
  }

  noteCut(name: string): void {
    this.work.releasedSteps.push(name);
  }

  emit(event: InternalEvent): void {
    callSafely('onEvent', () => this.#onEvent(event), this.context);
  }

  /** Tells of an error that neither fails nor stops the lifecycle. */
  mention(kind: Failed['kind'], name: string, error: unknown): void {
    this.emit({ type: 'failed', kind, name, error, effect: 'none' });
  }

  fail(kind: Failed['kind'], name: string, error: unknown): void {
    this.#record.hasFailed = true;
    const isTooLate = this.#step === 'stopped';
    const failure = { name, error };
    if (!isTooLate) this.#record.failures.push(failure);
    this.nesting.noteFailure(failure);
    const usedEndedContext = kind === 'cleanup' && endedBy(this.context, error);
    this.emit({ type: 'failed', kind, name, error, effect: isTooLate ? 'too late' : 'reported', usedEndedContext });
    this.stopWithoutDelay({ cause: error });
  }

  /** Begins the stop with the drain delay, which a grace of zero skips, or shortens a stop that is under way. */
  stop(options: StopOptions): void {
    if (!isFromOutside(options.cause)) this.#record.wasAskedByProgram = true;
    this.nesting.noteStopCall();
    this.#stopAfter(options.grace === 0 ? 0 : this.#settings.drainDelay, options);
  }

  stopWithoutDelay(options: StopOptions): void {
    this.#stopAfter(0, options);
  }

  #stopAfter(delay: number, { cause, grace }: StopOptions): void {
    if (this.#step === 'stopped') return;
    const isFirst = this.#step === 'running';
    const time = now();
    this.#drainAt = Math.min(this.#drainAt, time + delay);

    // A later call that names no grace leaves it as it is.
    const granted = grace ?? (isFirst ? this.#settings.grace : Infinity);
    // A grace that is set before the drain counts from the drain, and a later one from now.
    if (isFirst || this.#step === 'delaying') this.#grace = Math.min(this.#grace, granted);
    const graceEnd = Math.max(time, this.#drainAt) + granted;
    this.#cancelAt = Math.min(this.#cancelAt, this.#drainAt + this.#grace, graceEnd);

    if (isFirst) this.#begin(time, cause, granted);
    else if (this.#step === 'cleaning') this.#shortenCleanups();
    else this.#advance();
  }

  get #delayLeft(): number {
    return Math.max(0, this.#drainAt - now());
  }

  get #endAt(): number {
    return Math.min(this.#cancelAt + this.#settings.cleanupTimeout, this.#endLimit);
  }

  #shortenCleanups(): void {
    this.#reprieve.stopPresumingAt(Math.min(this.#cancelAt, this.#abandonAt));
    this.cleanups.shorten(this.#endAt);
    this.nesting.shortenInner(this.#endAt);
  }

  #advance(): void {
    if (this.#isAnnouncing) return;
    // With no work left, there is nothing to give the grace or the time to unwind to.
    const unlessIdle = (moment: number): number => (this.work.group.isIdle ? AT_ONCE : moment);
    const cancelAt = this.#cancelAt + (this.#reprieve.length ?? 0);
    if (this.#step === 'delaying') this.#alarm.set(this.#drainAt, () => this.#drain());
    else if (this.#step === 'draining') this.#alarm.set(unlessIdle(cancelAt), () => this.#endGrace());
    else if (this.#step === 'unwinding') this.#alarm.set(unlessIdle(this.#abandonAt), () => this.#cleanUp());
    else if (this.#step === 'finishing') this.#alarm.set(unlessIdle(this.#endAt), () => this.#finish());
  }

  /** Holds the next step back until this one is told in full, so that events keep their order. */
  #announce(tell: () => void): void {
    this.#isAnnouncing = true;
    tell();
    this.#isAnnouncing = false;
    this.#advance();
  }

  #begin(time: number, cause: unknown, grace: number): void {
    this.#step = 'delaying';
    this.#beganAt = time;
    this.#record.cause = cause;
    this.#resolveStopping(asResult(cause));
    this.#tick(time);
    this.#announce(() => {
      this.emit({ type: 'stopping', cause, grace, delay: this.#delayLeft, isAfterFailure: this.#record.hasFailed });
    });
  }

  #drain(): void {
    this.#step = 'draining';
    this.#reprieve.noteDrain();
    this.#announce(() => {
      this.context.drain(this.#record.cause);
      this.emit({ type: 'draining' });
    });
  }

  #endGrace(): void {
    const isCancelDue = this.work.group.isIdle || isDone(this.context) || this.#reprieve.length !== undefined;
    if (isCancelDue) return this.#cancel();
    const grace = this.#cancelAt - this.#drainAt;
    // The timer has said that the grace is over. Where only timers are faked, the clock would not.
    this.#cancelAt = Math.min(this.#cancelAt, now());
    this.#announce(() => this.#reprieve.grant(Math.min(grace, (this.#endAt - this.#cancelAt) / 2)));
  }

  #cancel(): void {
    this.#step = 'unwinding';
    const { cleanupTimeout } = this.#settings;
    // Cleanups get the grace that was not used, so it ends now only if it ran out.
    const { isIdle } = this.work.group;
    if (!isIdle) this.#cancelAt = Math.min(this.#cancelAt, now());
    this.#abandonAt = Math.min(this.#abandonAt, this.#cancelAt + ((this.#reprieve.length ?? 0) + cleanupTimeout) / 2);
    this.#announce(() => {
      this.#reprieve.stopPresumingAt(Math.min(this.#cancelAt, this.#abandonAt));
      // Work that has failed may not have released what it derived, and its failure is the news.
      if (isIdle && !this.#record.hasFailed) this.#record.unowned = this.work.unowned(this.#record.cause);
      const lifecycles = isIdle ? [] : this.work.snapshotLifecycles().filter(({ state }) => state !== 'done');
      this.context.cancel(this.#record.cause);
      const running = [...this.#record.cancelled, ...lifecycles];
      if (running.length > 0) this.emit({ type: 'cancelling', running });
    });
  }

  #cleanUp(): void {
    this.#step = 'cleaning';
    this.#root.ctx = deriveUnnamed(this.context.withoutCancel(), 'detached work');
    this.#root.ctx.drain(this.#record.cause);
    const isOutOfTime = !this.work.group.isIdle;
    // A microtask later, cleanups do not run inside the caller's stop(), and work that ends at once on a cancel has ended.
    void Promise.resolve().then(() => {
      if (isOutOfTime) this.#abandonWork();
      this.cleanups.start(this.#endAt, this.#record.cause, (leftovers) => {
        this.#leftovers = leftovers;
        const settling = this.#process?.letWorkSettle();
        if (settling) void settling.then(() => this.#awaitLateWork());
        else this.#awaitLateWork();
      });
    });
  }

  /** A cleanup may have started a step that it did not wait for. */
  #awaitLateWork(): void {
    this.#step = 'finishing';
    this.#advance();
  }

  #abandonWork(): void {
    const waitForInner = this.nesting.hurryInner(this.#endAt);
    if (waitForInner) this.cleanups.add(waitForInner);
    this.#record.abandoned = this.work.abandon({ isEnd: false });
  }

  #finish(): void {
    // A lifecycle below may have begun to stop during the cleanups.
    if (!this.work.group.isIdle) this.nesting.hurryInner(this.#endAt);
    this.#finalFacts = this.#factsWith(this.work.abandon({ isEnd: true }));
    this.#root.ctx.cancel(this.#record.cause);
    this.nesting.abandonInner();
    this.#step = 'stopped';
    this.#ticker.clear();
    this.#reprieve.clear();
    this.#leaveParent();
    const outcome = judge(this.facts(), this.#process?.findExitFacts());
    this.#resolveStopped(outcome.report);
    if (this.#record.unowned.length > 0) this.emit({ type: 'unowned', running: this.#record.unowned });
    this.emit({ type: 'stopped', outcome });
    this.nesting.noteStopped();
    this.nesting.leaveGroup();
    seam(this.context).beforeEnd(ignore);
    this.#entry.end();
  }

  #factsWith(late: Abandoned): StopFacts {
    const duration = Math.round(now() - this.#beganAt);
    const maybeUnfinished = unfinishedBelow(this.work.group).map(({ name }) => name);
    const named = { released: this.work.releasedSteps, maybeUnfinished };
    return this.#record.toFacts(duration, named, this.#leftovers ?? this.cleanups.leftovers(), late);
  }

  #tick(time: number): void {
    this.#ticker.set(time + WAITING_PERIOD, () => {
      this.#tick(now());
      const running = [...this.work.snapshots(), ...this.work.snapshotLifecycles(), ...this.cleanups.snapshots()];
      const isGraceOver = this.context.err !== undefined;
      const remaining = Math.max(0, Math.round((isGraceOver ? this.#endAt : this.#cancelAt) - now()));
      this.emit({ type: 'waiting', running, remaining, delay: this.#delayLeft, isGraceOver });
    });
  }
}
