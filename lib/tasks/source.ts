import { hasMethod, refuse } from '../context/arguments.js';
import { isNodeStream, nodeStreamSource } from './node-stream-source.js';
import { ignore } from './task.js';

/**
 * One face for iterators and both kinds of stream. Their own iterators will not do:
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
}

export const END: IteratorReturnResult<undefined> = /* @__PURE__ */ Object.freeze({ done: true, value: undefined });

export function checkSource(call: string, source: unknown, name = 'source'): void {
  if (hasMethod(source, Symbol.asyncIterator) || hasMethod(source, Symbol.iterator) || isWebStream(source)) return;
  refuse(call, `${name} must be an iterable, an async iterable or a stream`, source);
}

export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return hasMethod(value, 'getReader');
}

/** Its `return()` waits for a pending `next()`, and so for the generator's own code. */
export function isAsyncGenerator(value: unknown): value is AsyncGenerator<unknown, unknown> {
  return (value as Record<symbol, unknown> | undefined)?.[Symbol.toStringTag] === 'AsyncGenerator';
}

/** Nothing is read, locked or started before the first `next`. */
export function toSource<T>(source: AsyncIterable<T> | Iterable<T>): Source<T> {
  if (isNodeStream(source)) return nodeStreamSource(source);
  return isWebStream(source) ? webStreamSource(source as ReadableStream<T>) : iteratorSource(source);
}

function webStreamSource<T>(stream: ReadableStream<T>): Source<T> {
  let reader: ReadableStreamDefaultReader<T> | undefined;
  let isReleased = false;
  const wake = (): void => {
    isReleased = true;
    reader?.releaseLock();
  };
  return {
    async next() {
      try {
        return await (reader ??= stream.getReader()).read();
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

function iteratorSource<T>(source: AsyncIterable<T> | Iterable<T>): Source<T> {
  type AnyIterator = AsyncIterator<T, unknown> | Iterator<T, unknown>;
  const isAsync = hasMethod(source, Symbol.asyncIterator);
  let iterator: AnyIterator | undefined;
  let isFinished = false;
  let returned: Promise<unknown> | undefined;
  const callReturn = async (): Promise<unknown> => {
    // What is its own iterator, like the result of events.on(), holds resources before the first pull.
    const open = iterator ?? (hasMethod(source, 'next') ? (source as unknown as AnyIterator) : undefined);
    return isFinished ? undefined : open?.return?.();
  };
  const close = (): Promise<unknown> => (returned ??= callReturn());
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
