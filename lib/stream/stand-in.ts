// Node hands a function stage the very output of the stage before it, so the function may call `pipeThrough` on a web
// stream or read the `length` of an array. Read directly, though, that output could not be interrupted.

import { hasMethod, isObject } from '../base/arguments.js';
import type { Context } from '../context/types.js';
import { isWebStream, type Source } from '../sources/source.js';
import { iterateSource } from '../tasks/iterate.js';
import type { Chunks } from './stage-kinds.js';

type Open = () => Source<unknown>;
type Members = Record<PropertyKey, unknown>;

/** Something that does all that `output` does, except that reading it throws `ctx.err` once `ctx` is done. */
export function standInFor(ctx: Context, output: Chunks, open: Open): unknown {
  if (isWebStream(output)) return webStandIn(ctx, output, open());
  // A string or a Buffer is one piece of data, and no function that takes one would take a proxy.
  if (!isObject(output) || ArrayBuffer.isView(output)) return output;
  return overlay(output, iterationOf(ctx, output, open));
}

function webStandIn(ctx: Context, stream: ReadableStream<unknown>, source: Source<unknown>): ReadableStream<unknown> {
  const chunks = iterateSource(ctx, source);
  const forwarder = {
    type: isByteStream(stream) ? 'bytes' : undefined,
    start(controller: ReadableStreamDefaultController<unknown>) {
      ctx.onDone(() => controller.error(ctx.err));
    },
    async pull(controller: ReadableStreamDefaultController<unknown> & Partial<ReadableByteStreamController>) {
      const result = await chunks.next();
      if (!result.done) return controller.enqueue(result.value);
      controller.close();
      // A reader that has brought its own buffer waits to get it back.
      controller.byobRequest?.respond(0);
    },
    cancel: (reason: unknown) => source.close(reason),
  };
  // With no queue of its own, it takes a chunk only when the function asks for one.
  return new ReadableStream(forwarder as object, { highWaterMark: 0 });
}

function isByteStream(stream: ReadableStream<unknown>): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** The interruptible versions of the methods through which `output` is read. */
function iterationOf(ctx: Context, output: Chunks, open: Open): Members {
  const openIterator = (): AsyncIterableIterator<unknown> => iterateSource(ctx, open());
  // A database cursor has a `next` too, which gives plain rows and must stay as it is.
  const isIterator = hasMethod(output, 'next') && hasMethod(output, 'return');
  if (!isIterator) return { [Symbol.asyncIterator]: openIterator };

  // An iterator can be read only once, and may hold resources before it is read.
  const chunks = openIterator();
  if (hasMethod(output, Symbol.asyncIterator)) return { ...chunks, [Symbol.asyncIterator]: () => chunks };
  return {
    [Symbol.asyncIterator]: () => chunks,
    next(value: unknown) {
      // The cancellation has closed the iterator, which would now pass for a complete one.
      ctx.throwIfDone();
      return (output as unknown as Iterator<unknown, unknown, unknown>).next(value);
    },
  };
}

/** `original` with some members replaced. It is not changed itself, since others may be reading it too. */
function overlay(original: Members, replacements: Members): unknown {
  const iteratorHelpers = Object.getPrototypeOf(Object.getPrototypeOf([].values())) as Members;
  // A proxy may not replace the members of a frozen target.
  const target = Object.isFrozen(original) && !Array.isArray(original) ? (Object.create(original) as object) : original;
  return new Proxy(target, {
    get(_, key) {
      if (Object.hasOwn(replacements, key)) return replacements[key];
      const member = original[key];
      // A class's methods may need its private fields, whereas helpers such as `map` must find the replaced `next`.
      const needsOriginal = !Object.hasOwn(original, key) && key !== 'constructor' && member !== iteratorHelpers[key];
      return typeof member === 'function' && needsOriginal ? (member.bind(original) as unknown) : member;
    },
  });
}
