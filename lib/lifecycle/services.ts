import { checkCount, checkPeriod, isObject, refuse } from '../base/arguments.js';
import { now } from '../base/clock.js';
import { type Failure, ignore } from '../base/failures.js';
import { Pauses } from '../base/pauses.js';
import { quote } from '../base/text.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import type { Task } from '../tasks/task.js';
import { sleep, wait } from '../tasks/wait.js';
import { beginWork, deriveUnnamed, openGroup } from '../work/begin.js';
import type { RestartOptions } from './contract.js';
import { LifecycleWork } from './lifecycle-work.js';
import type { StopSequence } from './stop-sequence.js';

/** Runs a service until `context` drains, again and again if it has a backoff. */
export async function runService(
  sequence: StopSequence,
  { context, work }: { context: Context; work: LifecycleWork },
  name: string,
  run: Task<unknown>,
  backoff: Backoff | undefined,
): Promise<void> {
  /** Resolves with whether another run may follow. */
  const runOnce = async (ctx: Context, dismiss: () => void): Promise<boolean> => {
    const start = now();
    let failure: Failure | undefined;
    try {
      // The promise delays an error that is thrown at once, so that the caller can still add its other services.
      await new Promise((resolve) => resolve(run(ctx)));
      if (!backoff && sequence.phase === 'running' && !ctx.draining) failure = { error: returnedEarly(name) };
    } catch (error) {
      if (!endedBy(ctx, error)) failure = { error };
    }
    dismiss();
    const runsAgain = backoff?.tolerates({ duration: now() - start, hasFailed: failure !== undefined }) ?? false;
    if (failure && (runsAgain || context.err)) sequence.mention('service', name, failure.error);
    else if (failure) sequence.fail('service', name, failure.error);
    return runsAgain;
  };

  do {
    const runsAgain = await work.run('service', name, runOnce);
    if (!runsAgain || !backoff || context.draining) return;
    const delay = backoff.nextDelay();
    sequence.emit({ type: 'restarting', name, attempt: backoff.attempt, delay });
    await sleep(context.untilDrain, delay).catch(ignore);
  } while (!context.untilDrain.err);
}

function returnedEarly(name: string): Error {
  return new Error(
    `The service ${quote(name)} returned before any stop. Return or await the promise of its work, or wait with ` +
      '`await ctx.untilDrain.done`. For work that ends by itself, use session().',
  );
}

/**
 * A service with `stopOn: 'cleanup'`. It lives outside the lifecycle's tree and is no part of the work that the grace
 * waits for. Its cleanup drains it, and waits for it and for its steps.
 */
export function startSupportingService(
  sequence: StopSequence,
  name: string,
  run: Task<unknown>,
  backoff: Backoff | undefined,
): void {
  const context = deriveUnnamed(sequence.context.withoutCancel(), name);
  // This lists it in the lifecycle's snapshots. It ends before the drain, or the lifecycle would wait for it twice.
  const listing = beginWork(context, 'server', name);
  const work = new LifecycleWork(context, openGroup(context));

  sequence.cleanups.add({
    name,
    async run(ctx, cause) {
      listing.end();
      context.drain(cause);
      try {
        if (!work.group.isIdle) await wait(ctx, work.group.whenIdle());
      } finally {
        context.cancel(cause);
        work.close();
      }
    },
  });
  // The context must also end if the cleanup never gets its turn.
  void sequence.stopped.then(() => {
    listing.end();
    context.cancel();
  });
  void runService(sequence, { context, work }, name, run, backoff);
}

/** When a service runs again, and when it has failed too often. */
export class Backoff {
  /** Restarts since the last long run. */
  attempt = 0;
  readonly #pauses: Pauses;
  readonly #maxFailures: number;
  #failures = 0;

  constructor(call: string, restart: true | RestartOptions, ctx: Context) {
    if (restart !== true && !isObject(restart)) refuse(call, 'restart must be a boolean or an object', restart);
    if (restart !== true) checkKnownOptions(call, restart, ['minDelay', 'maxDelay', 'maxFailures'], ctx);
    const { minDelay, maxDelay, maxFailures = Infinity }: RestartOptions = restart === true ? {} : restart;
    // No pause at all would be a hot loop.
    if (minDelay !== undefined) checkPeriod(call, 'minDelay', minDelay);
    if (maxDelay !== undefined) checkPeriod(call, 'maxDelay', maxDelay);
    checkCount(call, 'maxFailures', maxFailures, 0);
    this.#pauses = new Pauses(call, minDelay, maxDelay);
    this.#maxFailures = maxFailures;
  }

  /** Notes the end of a run, and says whether another may follow. */
  tolerates({ duration, hasFailed }: { duration: number; hasFailed: boolean }): boolean {
    if (duration > this.#pauses.maxDelay) {
      this.attempt = 0;
      this.#failures = 0;
    }
    this.#failures = hasFailed ? this.#failures + 1 : 0;
    return this.#failures <= this.#maxFailures;
  }

  nextDelay(): number {
    this.attempt++;
    return this.#pauses.after(this.attempt);
  }
}
