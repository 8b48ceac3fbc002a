import { now } from '../base/clock.js';
import type { Failure } from '../base/failure.js';
import { ignore } from '../base/ignore.js';
import { quote } from '../base/text.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { sleep } from '../tasks/sleep.js';
import type { Task } from '../tasks/task.js';
import type { Backoff } from './backoff.js';
import type { StopSequence } from './stop-sequence.js';
import type { LifecycleWork } from './work.js';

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
