import { waitAtMost } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { END, type Source } from '../sources/source.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { followClosing, followDestruction, hasGivenUp, isAnswered, TIME_TO_ANSWER } from './closing.js';
import { nameUnder, reportUnlessEnd } from './late-failures.js';
import { wait } from './wait.js';

/**
 * The items of `source`, until `ctx` is done. Then it throws `ctx.err` at once, even while the source is idle or
 * stuck, and closes the source, as `break` does. A socket that is read to its end stays open for a reply, and
 * so does the connection of an HTTP request.
 *
 * A stop waits for that closing, and the loop does for up to 500 ms, unless it was waiting for an item. An item that
 * was yielded before the end is still given, but not one that the source has yet to fetch: for a queue, use `consume`.
 */
export function iterate<T>(ctx: Context, source: AsyncIterable<T> | Iterable<T>): AsyncIterableIterator<T> {
  checkContext('iterate(ctx, source)', ctx);
  checkSource('iterate(ctx, source)', source);
  return iterateSource(ctx, toSource(source), { isUsers: true });
}

/**
 * @internal This is no generator, because a generator's `return()` would wait for a pending pull. Unless the source is
 * the user's, the caller answers for all that it does once `ctx` is done.
 */
export function iterateSource<T>(ctx: Context, source: Source<T>, { isUsers = false } = {}): AsyncIterableIterator<T> {
  let isFinished = false;
  let isFollowed = false;
  let unsubscribe: (() => boolean) | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  let pull: Promise<IteratorResult<T, unknown>> | undefined;
  let closed: Promise<unknown> | undefined;
  const close = (): Promise<unknown> => {
    closed ??= source.close(ctx.err);
    return closed;
  };
  const finish = (): void => {
    isFinished = true;
    unsubscribe?.();
  };

  function closeForEnd(): void {
    if (!isUsers) return void close().catch(ignore);
    if (isFollowed) return;
    isFollowed = true;
    followClosing(ctx, 'iterate', close(), pull && { answer: pull, isStuck: false });
    void followDestruction(ctx, 'iterate', source);
  }

  async function finishForEnd(): Promise<void> {
    finish();
    closeForEnd();
    if (isUsers && !pull) await waitAtMost(TIME_TO_ANSWER, close());
  }

  /** The item of a pull that the end of `ctx` has just cut short, if the source had let go of it already. */
  async function itemInTransit(): Promise<IteratorResult<T> | undefined> {
    const answer = pull?.catch((error: unknown) => reportUnlessEnd(ctx, nameUnder(ctx, 'iterate'), error));
    if (!answer || !(await isAnswered(answer))) return undefined;
    pull = undefined;
    const result = await answer;
    return result && !result.done ? result : undefined;
  }

  async function next(): Promise<IteratorResult<T>> {
    if (isFinished) return END;
    try {
      ctx.throwIfDone();
      pull = source.next();
      const result = await wait(ctx, pull);
      pull = undefined;
      if (!result.done) return result;
    } catch (error) {
      if (hasGivenUp(ctx, error)) {
        const item = isUsers && (await itemInTransit());
        if (item) return item;
        await finishForEnd();
      } else {
        finish();
        close().catch(ignore);
      }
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
      if (!isFinished) unsubscribe ??= ctx.onDone(closeForEnd);
      // A source takes one pull at a time, so each waits for the one before.
      const result = previous.then(next, next);
      previous = result;
      return result;
    },
    async return() {
      if (isFinished) return END;
      finish();
      try {
        await wait(ctx, close());
      } catch (error) {
        if (!hasGivenUp(ctx, error)) throw error;
        await finishForEnd();
      }
      return END;
    },
  };
}
