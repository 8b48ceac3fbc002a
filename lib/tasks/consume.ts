import { checkCount, checkOptional, checkType } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { checkSource } from '../sources/to-source.js';
import { Consumer } from './consumer.js';

export interface ConsumeOptions<T> {
  /** How many items to handle at a time. Default 1. */
  limit?: number | undefined;
  /** Is awaited for each item that fails, and then `consume` carries on. */
  onError?: ((error: unknown, item: T) => unknown) | undefined;
  /**
   * Is awaited for each item that the source yielded, and that the end of `ctx` or of `ctx.untilDrain` kept from being
   * handled or finished. Such an item does not go to `onError`. A stop waits for it, and so does the closing of the
   * source, unless it took the closing to bring the item out. `ctx` may be done by then, so it must not depend on that.
   */
  requeue?: ((item: T) => unknown) | undefined;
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
 * A drain does not stop the reading of an HTTP request's body or of a gRPC client stream, also through a parser. Where the
 * body has been read already, it stops only a source that has no item ready.
 *
 * Once `ctx` is done, it waits for the handlers, closes the source and rejects with `ctx.err`. It gives a pending pull
 * 500 ms, and the closing as long. An item that such a pull brings goes to `requeue`, or else to the handler.
 *
 * - An item that comes later still goes to `requeue`, and is otherwise logged as lost. What a Node stream holds when it
 *   is destroyed goes to `requeue` too, and so does an item whose handler ended with an unknown outcome.
 * - A stop waits up to 5 s for the source's `finally`, within the time that work has to unwind, and runs the cleanups
 *   after it.
 * - With a `limit` above 1, a handler can fail during a pull. The call then rejects only once the source has answered,
 *   so that the item is not lost.
 * - A drain does end the reading of a bidirectional gRPC stream, which may have no end of its own.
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
  checkKnownOptions(call, options, ['limit', 'onError', 'requeue'], ctx);
  const { limit = 1, onError, requeue } = options ?? {};
  checkCount(call, 'limit', limit);
  checkOptional(call, 'onError', onError, 'function');
  checkOptional(call, 'requeue', requeue, 'function');
  return await new Consumer(ctx, source, { handle, limit, onError, requeue }).run();
}
