import { checkType, refuse } from '../base/arguments.js';
import { ASYNC_DISPOSE } from '../base/dispose.js';
import { ignore } from '../base/failures.js';
import { quote } from '../base/text.js';
import { checkContext } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import type { Line } from '../logging/line.js';
import { log, printOnConsole, withSink } from '../logging/log.js';
import { createSink } from '../logging/sink.js';
import type { Task } from '../tasks/task.js';
import type { StopReport } from '../work/outcome.js';
import { EXIT_HOLDS, ExitHolds } from './brand.js';
import { toCleanup } from './cleanups.js';
import type { Lifecycle, LifecycleOptions, ServiceOptions, StopOptions } from './contract.js';
import { NESTING, type Nesting, nestingOf } from './nesting.js';
import { Backoff, runService, startSupportingService } from './services.js';
import { checkLifecycleOptions, warnOfUnknownOptions } from './settings.js';
import { checkStopOptions, stopAll } from './stop-all.js';
import { StopSequence } from './stop-sequence.js';
import type { InternalEvent } from './story/events.js';
import { Teller } from './story/teller.js';

/**
 * A lifecycle under `parent`. The parent's drain stops it with its own grace, and the parent's cancellation leaves it
 * none. A lifecycle above waits for that stop, and reports what it cuts. It does not listen for signals: for those,
 * use `main` or `stopOnSignal`.
 *
 * - Only `stop()` waits out the drain delay. A stop that a failure or the parent's drain began skips it. Give a
 *   `signalContext` above a lifecycle a `grace`, or a signal leaves the lifecycle none.
 * - A plain promise that nobody awaits is cancelled with no grace. If it derived a context, the 'unowned' event names
 *   that. The report and the exit code do not count it.
 * - Below `withoutCancel` or `ignoreDrain`, a stop waits for a server or a loop only while it has work in hand.
 * - If a blocked event loop has used up all the time, the remaining cleanups do not run, and the report names them.
 * - With neither `log` nor `onEvent`, it prints only failures, stragglers and unowned contexts, to the log of a
 *   lifecycle above it if there is one.
 */
export function createLifecycle(parent: Context, options?: LifecycleOptions): Lifecycle {
  const call = 'createLifecycle(parent, options)';
  checkContext(call, parent, 'parent');
  const settings = checkLifecycleOptions(call, options);
  const sink = options?.log && createSink(options.log, printOnConsole);
  const ctx = sink ? withSink(parent, sink) : parent;
  warnOfUnknownOptions(call, options, [], ctx);
  const fallback = (line: Line): void => log(line, ctx);
  const teller = new Teller({ onEvent: options?.onEvent, log: sink, fallback, byDefault: 'trouble' });
  const onEvent = (event: InternalEvent): unknown => {
    try {
      return teller.tell(event);
    } finally {
      if (event.type === 'stopped') teller.tellOutcome(event.outcome);
    }
  };
  return new LifecycleHandle(new StopSequence(ctx, settings, onEvent));
}

/** @internal Checks arguments, and leaves the rest to the sequence. */
export class LifecycleHandle implements Lifecycle {
  readonly [EXIT_HOLDS] = new ExitHolds();
  readonly [NESTING]: Nesting;
  readonly context: Context;
  readonly stopping: Promise<unknown>;
  readonly stopped: Promise<StopReport>;
  readonly #sequence: StopSequence;

  constructor(sequence: StopSequence) {
    this.#sequence = sequence;
    this[NESTING] = sequence.nesting;
    this.context = sequence.context;
    this.stopping = sequence.stopping;
    this.stopped = sequence.stopped;
  }

  get phase(): Lifecycle['phase'] {
    return this.#sequence.phase;
  }

  service(name: string, run: Task<unknown>, options?: ServiceOptions): void {
    const call = 'service(name, run, options)';
    checkWork(call, name, { run });
    checkKnownOptions(call, options, ['restart', 'stopOn'], this.context);
    const { restart = false, stopOn = 'drain' } = options ?? {};
    if (!['drain', 'cleanup'].includes(stopOn)) refuse(call, "stopOn must be 'drain' or 'cleanup'", stopOn, RangeError);
    const backoff = restart === false ? undefined : new Backoff(call, restart, this.context);
    const cause = this.context.err;
    if (cause) {
      throw new Error(`${call}: ${quote(name)} comes too late, as the lifecycle's context is done.`, { cause });
    }
    if (stopOn === 'cleanup') startSupportingService(this.#sequence, name, run, backoff);
    else void runService(this.#sequence, this.#sequence, name, run, backoff);
  }

  session<T>(name: string, run: Task<T>): Promise<T> {
    try {
      checkWork('session(name, run)', name, { run });
    } catch (error) {
      // A wrong argument raises no event, so this rejection must go unhandled if the caller ignores it.
      return Promise.reject(error);
    }
    const result = this.#runSession(name, run);
    result.catch(ignore);
    return result;
  }

  defer(name: string, cleanup: Parameters<Lifecycle['defer']>[1]): void {
    checkWork('defer(name, cleanup)', name, {});
    this.#sequence.cleanups.add(toCleanup(name, cleanup));
    nestingOf(cleanup)?.takeNameIfNone(name);
  }

  async resource<T>(name: string, open: Task<T>, close: (ctx: Context, resource: T) => unknown): Promise<T> {
    checkWork('resource(name, open, close)', name, { open, close });
    this.context.throwIfDone();
    return this.#sequence.work.run('session', name, () => openResource(this.#sequence, name, open, close));
  }

  stop(options?: StopOptions): Promise<StopReport> {
    checkStopOptions('stop(options)', options, this.context);
    this.#sequence.stop(options ?? {});
    return this.stopped;
  }

  fail(name: string, error: unknown): void {
    checkWork('fail(name, error)', name, {});
    this.#sequence.fail('other', name, error);
  }

  [ASYNC_DISPOSE](): Promise<void> {
    return stopAll([this]);
  }

  async #runSession<T>(name: string, run: Task<T>): Promise<T> {
    this.context.throwIfDone();
    return this.#sequence.work.run('session', name, async (ctx) => {
      try {
        return await run(ctx);
      } catch (error) {
        if (!endedBy(ctx, error)) this.#sequence.mention('session', name, error);
        throw error;
      }
    });
  }
}

function checkWork(call: string, name: string, functions: Record<string, unknown>): void {
  checkType(call, 'name', name, 'string');
  for (const key in functions) checkType(call, key, functions[key], 'function');
}

/** The resource's context is outside the lifecycle's tree, because it must outlive that tree's cancellation. */
async function openResource<T>(
  sequence: StopSequence,
  name: string,
  open: Task<T>,
  close: (ctx: Context, resource: T) => unknown,
): Promise<T> {
  const { context, cleanups, stopped } = sequence;
  const own = context.withoutCancel().withCancel({ name });
  const unfollow = context.onDone(() => own.cancel(context.err?.cause));
  let resource: T;
  try {
    resource = await open(own);
  } catch (error) {
    // Callers know only the lifecycle's context, so they get the error that `endedBy` accepts for that one.
    const reason = endedBy(own, error) ? context.err : error;
    own.cancel();
    throw reason;
  } finally {
    unfollow();
  }

  cleanups.add({
    name,
    async run(ctx) {
      try {
        await close(ctx, resource);
      } finally {
        sequence.release(own);
      }
    },
  });
  // The context must also end if `close` hangs or never gets its turn.
  void stopped.then(() => own.cancel());
  context.throwIfDone();
  return resource;
}
