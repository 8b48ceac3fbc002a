import { checkCount, checkOptional, checkType } from '../base/arguments.js';
import type { Failure } from '../base/failures.js';
import { Tally } from '../base/tally.js';
import { checkContext, isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { beginWork } from '../work/begin.js';
import { runTask } from './task.js';
import { wait } from './wait.js';

export interface ConsumeOptions<T> {
  /** How many items to handle at a time. Default 1. */
  limit?: number | undefined;
  /** Is awaited for each item that fails, and then `consume` carries on. */
  onError?: ((error: unknown, item: T) => unknown) | undefined;
}

/**
 * A queue worker. It handles `limit` independent items at a time, each under a context of its own.
 *
 * A drain stops the pulling, and so does a failure unless `onError` takes it. Either way the items in hand finish
 * first, and every item that the source yielded is handled. A Node or web stream is then let go, open, with its
 * unread items in it. Any other source gets `return()` after the handlers have finished, or earlier only to wake a
 * pending pull, which is awaited. What a source buffers is its own to requeue. A generator should wait under
 * `ctx.untilDrain`, whose error is a normal end here.
 *
 * Once `ctx` is done, it waits for the handlers, closes the source and rejects with `ctx.err`.
 */
export async function consume<T>(
  ctx: Context,
  source: AsyncIterable<T> | Iterable<T>,
  handle: (ctx: Context, item: T) => unknown,
  options?: ConsumeOptions<T>,
): Promise<'ended' | 'drained'> {
  const call = 'consume(ctx, source, handle, options)';
  checkContext(call, ctx);
  checkSource(call, source);
  checkType(call, 'handle', handle, 'function');
  checkKnownOptions(call, options, ['limit', 'onError'], ctx);
  const { limit = 1, onError } = options ?? {};
  checkCount(call, 'limit', limit);
  checkOptional(call, 'onError', onError, 'function');

  const items = toSource(source);
  const running = new Tally();
  let failure: Failure | undefined;
  let isPulling = false;
  const stopPulling = (): void => {
    if (isPulling) items.wake();
  };
  const fail = (error: unknown): void => {
    if (isDone(ctx) || endedBy(ctx, error)) return;
    failure ??= { error };
    stopPulling();
  };
  const handleItem = async (item: T): Promise<void> => {
    running.add();
    loop.noteItems(1);
    try {
      await runTask(ctx, 'item of consume', (own) => handle(own, item));
    } catch (error) {
      // An item that a drain interrupted goes to onError too, which may have to requeue it.
      if (onError && !isDone(ctx)) await offer(onError, error, item);
      else fail(error);
    }
    loop.noteItems(-1);
    running.remove();
  };
  const offer = async (take: NonNullable<typeof onError>, error: unknown, item: T): Promise<void> => {
    try {
      await take(error, item);
    } catch (refusal) {
      fail(refusal);
    }
  };

  const loop = beginWork(ctx, 'loop', 'consume', { hasOwnContext: false });
  const unsubscribe = ctx.untilDrain.onDone(stopPulling);
  let outcome: 'ended' | 'drained' = 'drained';
  try {
    ctx.throwIfDone();
    while (!ctx.draining && !failure) {
      isPulling = true;
      const result = await wait(ctx, items.next()).finally(() => (isPulling = false));
      if (result.done) {
        outcome = ctx.draining ? 'drained' : 'ended';
        break;
      }
      void handleItem(result.value);
      await running.fewerThan(limit);
      ctx.throwIfDone();
    }
  } catch (error) {
    fail(error);
  }
  unsubscribe();

  await running.empty();
  await wait(ctx, ctx.err ? items.close(ctx.err) : items.release()).catch(fail);
  loop.end();
  if (failure) throw failure.error;
  ctx.throwIfDone();
  return outcome;
}
