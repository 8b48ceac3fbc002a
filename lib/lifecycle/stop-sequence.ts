import { now } from '../context/clock.js';
import { seam } from '../context/seam.js';
import { snapshot } from '../context/snapshot.js';
import type { CancelContext, Context, Snapshot } from '../context/types.js';
import { callSafely } from '../tasks/report.js';
import { Alarm } from './alarm.js';
import { Cleanups } from './cleanups.js';
import type { Lifecycle, LifecycleEvent, StopOptions, StopReport } from './types.js';
import { Work } from './work.js';

export interface Settings {
  readonly name: string;
  readonly drainDelay: number;
  readonly grace: number;
  readonly cleanupTimeout: number;
  readonly onEvent: (event: LifecycleEvent) => unknown;
}

type FailureKind = Extract<LifecycleEvent, { type: 'failed' }>['kind'];

const WAITING_PERIOD = 1000;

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
  readonly #alarm = new Alarm();
  readonly #ticker = new Alarm();
  readonly #failures: StopReport['failures'] = [];
  readonly #leaveParent: () => void;
  #step: 'running' | 'delaying' | 'draining' | 'unwinding' | 'cleaning' | 'stopped' = 'running';
  #isAnnouncing = false;
  #hasFailed = false;
  #cause: unknown;
  #cancelled: Snapshot[] = [];
  #unowned: Snapshot | undefined;
  #grace = Infinity;
  // Moments on the monotonic clock. Once set, they only move nearer.
  #beganAt = 0;
  #drainAt = Infinity;
  #cancelAt = Infinity;
  #abandonAt = Infinity;
  #resolveStopping!: (cause: unknown) => void;
  #resolveStopped!: (report: StopReport) => void;

  constructor(parent: Context, settings: Settings) {
    this.#settings = settings;
    this.stopping = new Promise((resolve) => (this.#resolveStopping = resolve));
    this.stopped = new Promise((resolve) => (this.#resolveStopped = resolve));
    const context = (this.context = parent.withCancel({ name: settings.name }));
    this.work = new Work(context, () => this.#advance());
    this.cleanups = new Cleanups(context, settings.cleanupTimeout, (name, error) => this.fail('cleanup', name, error));

    seam(context).beforeEnd(() => (this.#cancelled = this.work.snapshots()));
    const followParent = (): void => {
      const end = context.untilDrain.err!;
      const cause = end.code === 'CANCELLED' ? end.cause : end;
      this.stop({ cause, grace: parent.err && 0 }, false);
    };
    context.untilDrain.onDone(followParent);
    // On the parent itself, since its cancellation also takes the unused grace from the cleanups.
    this.#leaveParent = parent.onDone(followParent);
  }

  get phase(): Lifecycle['phase'] {
    return this.#step === 'running' || this.#step === 'stopped' ? this.#step : 'stopping';
  }

  /** Also by a failure that came too late for the report. */
  get hasFailed(): boolean {
    return this.#hasFailed;
  }

  /** The tree as it was cancelled, if all work had ended and yet something in it was live. */
  get unowned(): Snapshot | undefined {
    return this.#unowned;
  }

  /** During a stop, what is left of the drain delay. */
  get delayLeft(): number {
    return Math.max(0, this.#drainAt - now());
  }

  /** Whether the failure whose event is being emitted goes into the report. */
  hasRecorded({ name, error }: StopReport['failures'][number]): boolean {
    const latest = this.#failures.at(-1);
    return latest?.name === name && Object.is(latest.error, error);
  }

  emit(event: LifecycleEvent): void {
    callSafely('onEvent', () => this.#settings.onEvent(event));
  }

  fail(kind: FailureKind, name: string, error: unknown): void {
    this.#hasFailed = true;
    if (this.#step !== 'stopped') this.#failures.push({ name, error });
    this.emit({ type: 'failed', kind, name, error });
    this.stop({ cause: error }, false);
  }

  stop({ cause, grace }: StopOptions, withDelay: boolean): void {
    if (this.#step === 'stopped') return;
    const isFirst = this.#step === 'running';
    const time = now();
    const drainAt = time + (withDelay && grace !== 0 ? this.#settings.drainDelay : 0);
    this.#drainAt = Math.min(this.#drainAt, drainAt);
    const granted = grace ?? (isFirst ? this.#settings.grace : Infinity);
    // A grace that is set before the drain counts from the drain, and a later one from now.
    if (isFirst || this.#step === 'delaying') this.#grace = Math.min(this.#grace, granted);
    this.#cancelAt = Math.min(this.#cancelAt, this.#drainAt + this.#grace, Math.max(time, this.#drainAt) + granted);
    if (isFirst) this.#begin(time, cause, granted);
    else if (this.#step === 'cleaning') this.cleanups.shorten(this.#endAt);
    else this.#advance();
  }

  get #endAt(): number {
    return this.#cancelAt + this.#settings.cleanupTimeout;
  }

  #advance(): void {
    if (this.#isAnnouncing) return;
    const { isIdle } = this.work;
    if (this.#step === 'delaying') this.#alarm.set(this.#drainAt, () => this.#drain());
    else if (this.#step === 'draining') this.#alarm.set(isIdle ? -Infinity : this.#cancelAt, () => this.#cancel());
    else if (this.#step === 'unwinding') this.#alarm.set(isIdle ? -Infinity : this.#abandonAt, () => this.#cleanUp());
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
    this.#announce(() => this.emit({ type: 'stopping', cause, grace }));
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
    if (!this.work.isIdle) this.#cancelAt = Math.min(this.#cancelAt, now());
    else this.#noteUnowned();
    this.#abandonAt = this.#cancelAt + cleanupTimeout / 2;
    this.#announce(() => {
      this.context.cancel(this.#cause);
      if (this.#cancelled.length > 0) this.emit({ type: 'cancelling', running: this.#cancelled });
    });
  }

  #noteUnowned(): void {
    const tree = snapshot(this.context);
    // Work that fails is still in the tree while its failure stops the lifecycle.
    if (!this.#hasFailed && tree.children.length + tree.others > 0) this.#unowned = tree;
  }

  #cleanUp(): void {
    this.#step = 'cleaning';
    // Never inside the caller's stop(), and not before cancelled work that ends at once has done so.
    void Promise.resolve().then(() => {
      const stragglers = this.work.abandon();
      this.cleanups.start(this.#endAt, this.#cause, (unfinished) => this.#finish([...stragglers, ...unfinished]));
    });
  }

  #finish(abandoned: string[]): void {
    this.#step = 'stopped';
    this.#ticker.clear();
    this.#leaveParent();
    const [failures, cancelled] = [this.#failures, this.#cancelled];
    const clean = failures.length + cancelled.length + abandoned.length === 0;
    const duration = Math.round(now() - this.#beganAt);
    const report = { clean, cause: this.#cause, duration, failures, cancelled, abandoned };
    this.#resolveStopped(report);
    this.emit({ type: 'stopped', report });
  }

  #tick(time: number): void {
    this.#ticker.set(time + WAITING_PERIOD, () => {
      this.#tick(now());
      const running = [...this.work.snapshots(), ...this.cleanups.snapshots()];
      const remaining = Math.max(0, Math.round((this.context.err ? this.#endAt : this.#cancelAt) - now()));
      this.emit({ type: 'waiting', running, remaining });
    });
  }
}
