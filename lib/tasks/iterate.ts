import { ignore } from '../base/failures.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { END, type Source } from '../sources/source.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { wait } from './wait.js';

/**
 * The items of `source`, until `ctx` is done. Then it throws `ctx.err` at once, even while the source is idle or
 * stuck, and closes the source, as `break` does. A socket that is read to its end stays open for a reply, and
 * so does the connection of an HTTP request.
 */
export function iterate<T>(ctx: Context, source: AsyncIterable<T> | Iterable<T>): AsyncIterableIterator<T> {
  checkContext('iterate(ctx, source)', ctx);
  checkSource('iterate(ctx, source)', source);
  return iterateSource(ctx, toSource(source));
}

/** @internal This is no generator, because a generator's `return()` would wait for a pending pull. */
export function iterateSource<T>(ctx: Context, source: Source<T>): AsyncIterableIterator<T> {
  let isFinished = false;
  let unsubscribe: (() => boolean) | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  let closing: Promise<unknown> | undefined;
  const close = (): Promise<unknown> => {
    closing ??= source.close(ctx.err);
    return closing;
  };
  const finish = (): void => {
    isFinished = true;
    unsubscribe?.();
  };

  async function pull(): Promise<IteratorResult<T>> {
    if (isFinished) return END;
    try {
      ctx.throwIfDone();
      unsubscribe ??= ctx.onDone(() => void close().catch(ignore));
      const result = await wait(ctx, source.next());
      if (!result.done) return result;
    } catch (error) {
      finish();
      close().catch(ignore);
      throw error;
    }
    finish();
    await source.release();
    return END;
  }

  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    next() {
      // A source takes one pull at a time, so each waits for the one before.
      const result = previous.then(pull, pull);
      previous = result;
      return result;
    },
    async return() {
      if (isFinished) return END;
      finish();
      await wait(ctx, close()).catch((error: unknown) => {
        if (error !== ctx.err) throw error;
      });
      return END;
    },
  };
}
