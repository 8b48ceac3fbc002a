import { checkCount, checkType } from '../base/arguments.js';
import { waitAtMost } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { checkContext, isDone } from '../context/context.js';
import { tellsOfDrain } from '../context/error.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import type { Source } from '../sources/source.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { awaitClosing, hasGivenUp, isAnswered, TIME_TO_ANSWER } from './closing.js';
import { isExhausted, Nursery } from './nursery.js';
import { wait } from './wait.js';

export interface ForEachOptions {
  /** How many items to handle at a time. Default 1. */
  limit?: number | undefined;
}

/**
 * Handles every item of `source`, `limit` at a time, each under a context of its own. It takes an item only when there
 * is room for it. It is one piece of work, so a drain does not stop it. For a queue, use `consume`.
 *
 * The first failure cancels the other handlers and is what it rejects with; once `ctx` is done, that is `ctx.err`. Any
 * other failure is reported as by `step`. It then waits for the handlers, and closes the source. A pull that is pending
 * gets 500 ms, and its item is dropped. Once `ctx` is done, the closing gets as long. Over an array, a commit of
 * `stoptree/pg` counts as in `all`.
 */
export async function forEach<T>(
  ctx: Context,
  source: AsyncIterable<T> | Iterable<T>,
  handle: (ctx: Context, item: T) => unknown,
  options?: ForEachOptions,
): Promise<void> {
  const call = 'forEach(ctx, source, handle, options)';
  checkContext(call, ctx);
  checkSource(call, source);
  checkType(call, 'handle', handle, 'function');
  checkKnownOptions(call, options, ['limit'], ctx);
  const { limit = 1 } = options ?? {};
  checkCount(call, 'limit', limit);

  const nursery = new Nursery(ctx, 'forEach');
  const items = toSource(source);
  items.onFailure?.((error) => {
    if (!isDone(nursery.ctx) && !tellsOfDrain(error)) nursery.fail(error);
  });
  let pull: Promise<IteratorResult<T, unknown>> | undefined;
  try {
    for (let taken = 0; !isExhausted(source, taken); taken++) {
      nursery.ctx.throwIfDone();
      pull = items.next();
      const { done, value } = await wait(nursery.ctx, pull);
      pull = undefined;
      if (done) break;
      nursery.keep(nursery.run((own) => handle(own, value)));
      await nursery.whenFewerThan(limit);
    }
  } catch (error) {
    if (!hasGivenUp(nursery.ctx, error)) pull = undefined;
    // A source that has waited under `untilDrain` has no more to give, and the items in hand are still meant to finish.
    if (tellsOfDrain(error)) await nursery.close();
    nursery.fail(error);
  }

  const fail = (error: unknown): void => nursery.fail(error);
  const lastPull = pull?.catch(fail);
  await nursery.close();
  await closeSource(ctx, nursery.ctx, items, lastPull).catch(fail);
  nursery.finish();
}

/** After a mere failure, only `own` is done, and a source that is not stuck may take its time, as in a `for await`. */
async function closeSource(
  ctx: Context,
  own: Context,
  source: Source<unknown>,
  pull?: Promise<unknown>,
): Promise<void> {
  if (!own.err) return awaitClosing(ctx, 'forEach', source, source.release());
  const closed = source.close(own.err);
  const settled = closed.catch(ignore);
  if (pull) await waitAtMost(TIME_TO_ANSWER, pull);
  const isStuck = pull !== undefined && !(await isAnswered(pull));
  if (!isStuck) await wait(ctx, settled).catch(ignore);
  await awaitClosing(own, 'forEach', source, closed, isStuck ? pull : undefined);
}
