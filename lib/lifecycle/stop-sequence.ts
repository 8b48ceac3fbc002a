import { now } from '../base/clock.js';
import { endedBy } from '../context/ended-by.js';
import { seam } from '../context/seam.js';
import type { CancelContext, Context, Snapshot } from '../context/types.js';
import { callSafely } from '../logging/log.js';
import { Alarm } from './alarm.js';
import { isFromOutside } from './brand.js';
import { Cleanups, type Leftovers } from './cleanups.js';
import type { Failed, InternalEvent } from './events.js';
import type { Settings } from './options.js';
import type { Lifecycle, StopOptions, StopReport } from './types.js';
import { type Abandoned, Work } from './work.js';

const WAITING_PERIOD = 1000;
const AT_ONCE = -Infinity;

/**
 * The timeline of a stop. Events and listeners can call back in at any point, so every method changes `#step` first,
 * and `#advance` works out from the present state what comes next.
 */
export class StopSequence {
  readonly context: CancelContext;
  readonly work: Work;
  readonly cleanups: Cleanups;
  readonly stopping: Promise<unknown>;
  readonly stopped: Promise<StopReport>;
  readonly #settings: Settings;
  readonly #onEvent: (event: InternalEvent) => unknown;
  readonly #alarm = new Alarm();
  readonly #ticker = new Alarm();
  readonly #failures: StopReport['failures'] = [];
  readonly #leaveParent: () => void;
  #step: 'running' | 'delaying' | 'draining' | 'unwinding' | 'cleaning' | 'finishing' | 'stopped' = 'running';
  #isAnnouncing = false;
  #hasFailed = false;
  #wasAskedByProgram = false;
  #cause: unknown;
  #cancelled: Snapshot[] = [];
  /** What was live in the tree when it was cancelled, although all work had ended. */
  #unowned: Snapshot[] = [];
  #abandonedWork: Abandoned = { names: [], stuck: [] };
  #leftovers: Leftovers = { unfinished: [], neverRan: [] };
  #grace = Infinity;
  // Moments on the monotonic clock. Once set, they only move nearer.
  #beganAt = 0;
  #drainAt = Infinity;
  #cancelAt = Infinity;
  #abandonAt = Infinity;
  #resolveStopping!: (cause: unknown) => void;
  #resolveStopped!: (report: StopReport) => void;

  constructor(parent: Context, settings: Settings, onEvent: (event: InternalEvent) => unknown) {
    this.#settings = settings;
    this.#onEvent = onEvent;
    this.stopping = new Promise((resolve) => (this.#resolveStopping = resolve));
    this.stopped = new Promise((resolve) => (this.#resolveStopped = resolve));
    const context = parent.withCancel({ name: settings.name });
    this.context = context;
    this.work = new Work(context, () => this.#advance());
    this.cleanups = new Cleanups(context, settings.cleanupTimeout, (name, error) => this.fail('cleanup', name, error));

    seam(context).beforeEnd(() => (this.#cancelled = this.work.snapshots()));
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
    return this.#hasFailed;
  }

  emit(event: InternalEvent): void {
    callSafely('onEvent', () => this.#onEvent(event), this.context);
  }

  /** Tells of an error that neither fails nor stops the lifecycle. */
  mention(kind: Failed['kind'], name: string, error: unknown): void {
    this.emit({ type: 'failed', kind, name, error, effect: 'none' });
  }

  fail(kind: Failed['kind'], name: string, error: unknown): void {
    this.#hasFailed = true;
    const isTooLate = this.#step === 'stopped';
    if (!isTooLate) this.#failures.push({ name, error });
    const usedEndedContext = kind === 'cleanup' && endedBy(this.context, error);
    this.emit({ type: 'failed', kind, name, error, effect: isTooLate ? 'too late' : 'reported', usedEndedContext });
    this.stopWithoutDelay({ cause: error });
  }

  /** Begins the stop with the drain delay, which a grace of zero skips, or shortens a stop that is under way. */
  stop(options: StopOptions): void {
    if (!isFromOutside(options.cause)) this.#wasAskedByProgram = true;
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
    else if (this.#step === 'cleaning') this.cleanups.shorten(this.#endAt);
    else this.#advance();
  }

  get #delayLeft(): number {
    return Math.max(0, this.#drainAt - now());
  }

  get #endAt(): number {
    return this.#cancelAt + this.#settings.cleanupTimeout;
  }

  #advance(): void {
    if (this.#isAnnouncing) return;
    // With no work left, there is nothing to give the grace or the time to unwind to.
    const unlessIdle = (moment: number): number => (this.work.isIdle ? AT_ONCE : moment);
    if (this.#step === 'delaying') this.#alarm.set(this.#drainAt, () => this.#drain());
    else if (this.#step === 'draining') this.#alarm.set(unlessIdle(this.#cancelAt), () => this.#cancel());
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
    this.#cause = cause;
    this.#resolveStopping(cause);
    this.#tick(time);
    this.#announce(() => {
      this.emit({ type: 'stopping', cause, grace, delay: this.#delayLeft, isAfterFailure: this.#hasFailed });
    });
  }

  #drain(): void {
    this.#step = 'draining';
    this.#announce(() => {
      this.context.drain(this.#cause);
      this.emit({ type: 'draining' });
    });
  }

  #cancel(): void {
    this.#step = 'unwinding';
    const { cleanupTimeout } = this.#settings;
    // Cleanups get the grace that was not used, so it ends now only if it ran out.
    const { isIdle } = this.work;
    if (!isIdle) this.#cancelAt = Math.min(this.#cancelAt, now());
    this.#abandonAt = this.#cancelAt + cleanupTimeout / 2;
    this.#announce(() => {
      // Work that has failed may not have released what it derived, and its failure is the news.
      if (isIdle && !this.#hasFailed) this.#unowned = this.work.unowned(this.#cause);
      this.context.cancel(this.#cause);
      if (this.#cancelled.length > 0) this.emit({ type: 'cancelling', running: this.#cancelled });
    });
  }

  #cleanUp(): void {
    this.#step = 'cleaning';
    // A microtask later, cleanups do not run inside the caller's stop(), and work that ends at once on a cancel has ended.
    void Promise.resolve().then(() => {
      this.#abandonedWork = this.work.abandon();
      this.cleanups.start(this.#endAt, this.#cause, (leftovers) => {
        this.#leftovers = leftovers;
        // A cleanup may have started a step that it did not wait for.
        this.#step = 'finishing';
        this.#advance();
      });
    });
  }

  #finish(): void {
    const cleanups = this.#leftovers;
    const late = this.work.abandon();
    const unfinished = cleanups.unfinished.map(({ name }) => name);
    const abandoned = [...this.#abandonedWork.names, ...unfinished, ...cleanups.neverRan, ...late.names];
    const stuck = [...this.#abandonedWork.stuck, ...late.stuck];
    this.work.close();
    this.#step = 'stopped';
    this.#ticker.clear();
    this.#leaveParent();
    const failures = this.#failures;
    const cancelled = this.#cancelled;
    const clean = failures.length + cancelled.length + abandoned.length === 0;
    const duration = Math.round(now() - this.#beganAt);
    const report: StopReport = { clean, cause: this.#cause, duration, failures, cancelled, abandoned };
    if (abandoned.length > 0) report.stuck = [...stuck, ...cleanups.unfinished];
    this.#resolveStopped(report);
    if (this.#unowned.length > 0) this.emit({ type: 'unowned', running: this.#unowned });
    this.emit({ type: 'stopped', report, stuck, cleanups, wasAskedByProgram: this.#wasAskedByProgram });
  }

  #tick(time: number): void {
    this.#ticker.set(time + WAITING_PERIOD, () => {
      this.#tick(now());
      const running = [...this.work.snapshots(), ...this.cleanups.snapshots()];
      const isGraceOver = this.context.err !== undefined;
      const remaining = Math.max(0, Math.round((isGraceOver ? this.#endAt : this.#cancelAt) - now()));
      this.emit({ type: 'waiting', running, remaining, delay: this.#delayLeft, isGraceOver });
    });
  }
}
