/// <reference lib="esnext.disposable" preserve="true" />
import type { Context, Snapshot } from '../context/types.js';
import type { LogEntry } from '../logging/line.js';
import type { Task } from '../tasks/task.js';
import type { StopReport } from '../work/outcome.js';

/** Anything that takes time to stop. Implement it for your own types. */
export interface Stopper {
  /** Asks it to stop. */
  stop(options?: StopOptions): unknown;
  /** Exists from the start, and settles when stopping has finished. */
  readonly stopped: PromiseLike<unknown>;
}

export interface StopOptions {
  /** Replaces the lifecycle's own. Zero means no wait and no drain delay. A later call can only shorten it. */
  grace?: number | undefined;
  /** Becomes the cause of the drain, the cancellation and the report. The first one wins. */
  cause?: unknown;
}

/**
 * Owns work and stops it in order: the drain delay, the drain, the grace, cancellation, the cleanups, the report.
 * Disposing of it is `stopAll([this])`.
 *
 * Only this package implements the interface, and later releases may add members and phases to it.
 */
export interface Lifecycle extends Stopper, AsyncDisposable {
  /** The parent of all its work. It is done before the cleanups run. */
  readonly context: Context;
  readonly phase: 'running' | 'stopping' | 'stopped';
  /** Resolves with the cause when a stop begins, before the drain delay. */
  readonly stopping: Promise<unknown>;
  /** Resolves when the stop is over. It never rejects. */
  readonly stopped: Promise<StopReport>;

  /**
   * Starts work that lasts as long as the program; `run` is called synchronously. Without `restart`, the lifecycle
   * fails if it throws, or if it returns before any stop. An error that `endedBy` accepts is a normal end.
   * If it returns during a drain, the loops, servers and lifecycles that it leaves running still get the grace.
   * During a drain the service starts, already draining. Once the context is done, this throws.
   *
   * When `run` returns, its context is released. That cancels the steps that it has not awaited, and during a stop the
   * last line names them. The same goes for a session.
   */
  service(name: string, run: Task<unknown>, options?: ServiceOptions): void;
  /**
   * Starts work that comes and goes, which is accepted until the context is done. A failure is an event and rejects
   * the result, which is safe to ignore. It does not stop the lifecycle, and is not kept.
   */
  session<T>(name: string, run: Task<T>): Promise<T>;
  /**
   * Adds a cleanup. Cleanups run after the work has ended, also after a failure: last in first out, one at a time,
   * under a live context whose deadline is the end of the stop. If one is still running shortly before that end,
   * the next starts without waiting for it. A Stopper gets half of the time left as its grace, and fails as in `stopAll`.
   * What a lifecycle then cancels or abandons is in this one's report too. A cleanup that is added too late runs at once.
   */
  defer(name: string, cleanup: Task<unknown> | Stopper | AsyncDisposable | Disposable): void;
  /**
   * Opens something and defers its closing. While `open` runs, its context follows the lifecycle's cancellation. Once
   * open, that context lives until `close` has run, so the resource may keep its signal. If the lifecycle is cancelled
   * first, this rejects with its error, and whatever `open` still returns is closed.
   *
   * That context sees no drain. To give up opening at one, wait under the `untilDrain` of the lifecycle's context.
   */
  resource<T>(name: string, open: Task<T>, close: (ctx: Context, resource: T) => unknown): Promise<T>;
  /** Begins the stop, or shortens it, and returns `stopped`. Work of this lifecycle must not await that. */
  stop(options?: StopOptions): Promise<StopReport>;
  /** Records a failure and stops, with no drain delay. */
  fail(name: string, error: unknown): void;
}

export interface LifecycleOptions {
  /** Of its context. Default 'app'. */
  name?: string | undefined;
  /** After `stop()`, the time spent not ready but still serving, while load balancers catch up. Default 0. */
  drainDelay?: number | undefined;
  /** From the drain until cancellation. Default 7000. Infinity waits. */
  grace?: number | undefined;
  /**
   * After `grace`, for cancelled work to unwind (half of it at most) and for the cleanups, which also get any grace
   * that was not used. Default 2000.
   */
  cleanupTimeout?: number | undefined;
  /** Replaces the default, which writes failures and stragglers to the console. */
  onEvent?: ((event: LifecycleEvent) => unknown) | undefined;
  /**
   * Takes every line that the package would print under this lifecycle: the stop's story, handlers' failures and
   * warnings. 'json' writes each as one line of JSON on stderr, with `time` and `severity` added. It works beside
   * `onEvent`. Under `main`, the default comes from STOPTREE_LOG=json.
   *
   * If the function throws or rejects, the entry goes to stderr as text. The log of `main` also takes the lines that
   * belong to no context below it. A worker thread prints its own. Without `log`, the warnings of the Fastify, Nest and
   * pg integrations are Node's, for `process.on('warning')`.
   */
  log?: 'json' | ((entry: LogEntry) => unknown) | undefined;
}

export interface ServiceOptions {
  /** Run again after any end, until the drain, with a pause that doubles and has up to 25% of jitter. */
  restart?: boolean | RestartOptions | undefined;
  /**
   * 'cleanup' is for a service that other work relies on, such as a cache refresher or a log flusher. It sees no drain
   * and no cancellation while that work runs, and is drained in its turn among the cleanups, last in first out. Its
   * failure stops the lifecycle like any service's. Default 'drain'.
   *
   * Its timers keep the process alive, so a job that has such a service must end with `void app.stop()`.
   */
  stopOn?: 'drain' | 'cleanup' | undefined;
}

export interface RestartOptions {
  /** The first pause. Default 100. */
  minDelay?: number | undefined;
  /** The longest pause. A run that outlasts it resets the pause and the count of failures. Default 8000. */
  maxDelay?: number | undefined;
  /** More failures in a row than this fail the lifecycle, and the others are only events. Default Infinity. */
  maxFailures?: number | undefined;
}

/** Later releases may add types of event. */
export type LifecycleEvent =
  | { type: 'stopping'; cause: unknown; grace: number }
  | { type: 'draining' }
  /** About once a second while a stop waits. `remaining` counts down to cancellation, and then to the end. */
  | { type: 'waiting'; running: Snapshot[]; remaining: number }
  /** Only if work is still running. */
  | { type: 'cancelling'; running: Snapshot[] }
  | { type: 'failed'; kind: 'service' | 'session' | 'cleanup' | 'other'; name: string; error: unknown }
  /** `attempt` counts from 1. */
  | { type: 'restarting'; name: string; attempt: number; delay: number }
  /** Just before 'stopped': contexts that no work owned, which the stop therefore cancelled without waiting. */
  | { type: 'unowned'; running: Snapshot[] }
  | { type: 'stopped'; report: StopReport };
