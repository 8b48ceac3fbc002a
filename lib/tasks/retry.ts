import { checkCount, checkDuration, checkOptional, checkTime, checkType } from '../base/arguments.js';
import { isUnknownOutcome } from '../base/failures.js';
import { Pauses } from '../base/pauses.js';
import { checkContext, isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { tellsOfDrain } from '../context/error.js';
import type { CancelContext, Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { asOwn } from '../work/begin.js';
import { errorForCaller, nameUnder } from './late-failures.js';
import { sleep } from './wait.js';

export interface RetryOptions {
  /** How many times to run the task at most. Default 3. It may be Infinity. */
  attempts?: number | undefined;
  /** A deadline for each attempt's context. */
  timeout?: number | undefined;
  /** The first pause. Default 100. With 0 there are no pauses. */
  minDelay?: number | undefined;
  /** The longest pause. Default 8000. */
  maxDelay?: number | undefined;
  /** Is asked about each failure that leaves an attempt to spare. Default: all but a statement of unknown outcome. */
  retryIf?: ((error: unknown, attempt: number) => boolean) | undefined;
}

const OPTIONS = ['attempts', 'timeout', 'minDelay', 'maxDelay', 'retryIf'];

/** Attempts that fail at once and have no pause would keep every signal and timer from being heard. */
const MOST_ATTEMPTS_IN_ONE_TURN = 1000;

/**
 * Runs `task` until it succeeds, each attempt under a context of its own. `attempt` counts from 1. The pause between two
 * doubles, and has up to 25% of jitter.
 *
 * - It rejects with the last failure when the attempts are spent, when `retryIf` refuses, or at once when the next pause
 *   would outlast the deadline of `ctx`. An attempt's own timeout is a failure like any other.
 * - Once `ctx` is done, it starts nothing more and rejects with `ctx.err`. A late result or failure is treated as by
 *   `step`. A drain does not affect it, but the error of an `untilDrain` context is never retried.
 * - A failure with the code '08007', such as an unanswered COMMIT, may have taken effect. It is retried only if `retryIf`
 *   says so, and unless a later attempt succeeds, it is what the call rejects with.
 */
export async function retry<T>(
  ctx: Context,
  task: (ctx: Context, attempt: number) => T | PromiseLike<T>,
  options?: RetryOptions,
): Promise<T> {
  const call = 'retry(ctx, task, options)';
  checkContext(call, ctx);
  checkType(call, 'task', task, 'function');
  checkKnownOptions(call, options, OPTIONS, ctx);
  const { attempts = 3, timeout, minDelay, maxDelay, retryIf } = options ?? {};
  checkCount(call, 'attempts', attempts);
  if (timeout !== undefined) checkTime(call, 'timeout', timeout);
  if (minDelay !== undefined) checkDuration(call, 'minDelay', minDelay);
  if (maxDelay !== undefined) checkDuration(call, 'maxDelay', maxDelay);
  checkOptional(call, 'retryIf', retryIf, 'function');
  const pauses = new Pauses(call, minDelay, maxDelay);

  let unknownOutcome: unknown;
  try {
    for (let attempt = 1; ; attempt++) {
      ctx.throwIfDone();
      const own = contextOfAttempt(ctx, attempt, timeout);
      let failure: unknown;
      try {
        own.throwIfDone();
        return await task(own, attempt);
      } catch (error) {
        if (isUnknownOutcome(error)) unknownOutcome = error;
        const isEnd = isDone(own) && endedBy(own, error);
        if (isDone(ctx)) throw isEnd ? ctx.err : errorForCaller(ctx, nameUnder(ctx, 'retry'), error);
        failure = isEnd ? own.err : error;
      } finally {
        own.cancel();
      }

      if (attempt >= attempts || (ctx.draining && tellsOfDrain(failure))) throw failure;
      // In JavaScript nothing keeps `retryIf` from being async, and its promise would always pass for a yes.
      const isWorthRetrying = retryIf ? await Promise.resolve(retryIf(failure, attempt)) : !unknownOutcome;
      if (!isWorthRetrying) throw failure;
      ctx.throwIfDone();
      const pause = pauses.after(attempt);
      if (pause >= ctx.remaining && ctx.deadline !== undefined) throw failure;
      if (pause > 0 || attempt % MOST_ATTEMPTS_IN_ONE_TURN === 0) await sleep(ctx, pause);
    }
  } catch (error) {
    // Any other error would say that no attempt has taken effect.
    throw unknownOutcome ?? error;
  }
}

/** The error of a timeout gives its context's name, and would otherwise blame the caller's. */
function contextOfAttempt(ctx: Context, attempt: number, timeout: number | undefined): CancelContext {
  const own = timeout === undefined ? ctx.withCancel() : ctx.withTimeout(timeout, { name: `attempt ${attempt}` });
  return asOwn(own, 'attempt of retry');
}
