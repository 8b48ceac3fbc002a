import { hasMethod } from '../base/arguments.js';
import { ignore } from '../base/failures.js';

/**
 * One interface for iterators, Node streams and web streams. A stream's own iterator cannot be interrupted: its
 * `return()` queues behind a pending `next()`, and an abandoned `next()` swallows an item.
 */
export interface Source<T> {
  /** One call at a time. */
  next(): Promise<IteratorResult<T, unknown>>;
  /** Makes a pending `next` settle soon, where that can be done without losing an item. */
  wake(): void;
  /** Stops reading. A stream stays open, with its unread items in it. */
  release(): Promise<unknown>;
  /** Stops reading, and ends the source. */
  close(reason?: unknown): Promise<unknown>;
  /** For a Node stream: `listener` hears if it is destroyed by a failure while it is being read, also between two pulls. */
  onFailure?(listener: (error: unknown) => void): void;
  /** For a Node stream that `close` has destroyed: settles when it has closed, or has failed to. */
  whenDestroyed?(): Promise<void>;
  /** For the same: hands over the items in its buffer, and those that it gets later. */
  salvage?(onItem: (item: T) => void): void;
}

export const END: IteratorReturnResult<undefined> = /* @__PURE__ */ Object.freeze({ done: true, value: undefined });

/** Its `return()` waits for a pending `next()`, and so for the generator's own code. */
export function isAsyncGenerator(value: unknown): value is AsyncGenerator<unknown, unknown> {
  return (value as Record<symbol, unknown> | undefined)?.[Symbol.toStringTag] === 'AsyncGenerator';
}

export function iteratorSource<T>(source: AsyncIterable<T> | Iterable<T>): Source<T> {
  type AnyIterator = AsyncIterator<T, unknown> | Iterator<T, unknown>;
  const isAsync = hasMethod(source, Symbol.asyncIterator);
  let iterator: AnyIterator | undefined;
  let isFinished = false;
  let returned: Promise<unknown> | undefined;
  const callReturn = async (): Promise<unknown> => {
    // A source that is its own iterator, like the result of events.on(), holds resources even before the first pull.
    const open = iterator ?? (hasMethod(source, 'next') ? (source as unknown as AnyIterator) : undefined);
    return isFinished ? undefined : open?.return?.();
  };
  const close = (): Promise<unknown> => {
    returned ??= callReturn();
    return returned;
  };
  return {
    async next() {
      iterator ??= isAsync
        ? (source as AsyncIterable<T>)[Symbol.asyncIterator]()
        : (source as Iterable<T>)[Symbol.iterator]();
      let result;
      try {
        result = await iterator.next();
      } finally {
        isFinished = !result || result.done === true;
      }
      // As in `for await`, the promises in a plain iterable are awaited.
      return isAsync || result.done ? result : { done: false, value: await result.value };
    },
    wake() {
      // A generator would not wake, and would run its `finally` while its last item is still being handled.
      if (isAsync && !isAsyncGenerator(iterator)) close().catch(ignore);
    },
    release: close,
    close,
  };
}

export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return hasMethod(value, 'getReader');
}

export function webStreamSource<T>(stream: ReadableStream<T>): Source<T> {
  let reader: ReadableStreamDefaultReader<T> | undefined;
  let isReleased = false;
  const wake = (): void => {
    isReleased = true;
    reader?.releaseLock();
  };
  return {
    async next() {
      try {
        reader ??= stream.getReader();
        return await reader.read();
      } catch (error) {
        // Releasing the lock rejects the pending read, and leaves its chunk in the stream.
        if (isReleased) return END;
        throw error;
      }
    },
    wake,
    release: () => Promise.resolve(wake()),
    close(reason) {
      wake();
      return stream.cancel(reason);
    },
  };
}
