// On an abort, Node's pipeline destroys the Node streams that it was given and nothing else. It does not cancel a
// web source, abort a web sink that is waiting for a chunk, or get past a stuck generator.

import { hasMethod, isObject } from '../context/arguments.js';
import type { Context } from '../context/types.js';
import { iterateSource } from '../tasks/iterate.js';
import { isWebStream, toSource } from '../tasks/source.js';
import { ignore } from '../tasks/task.js';

type Observer = (error: unknown) => void;

interface WebPair {
  readable: ReadableStream<unknown>;
  writable: WritableStream<unknown>;
}

export function isWebPair(stage: unknown): stage is WebPair {
  return isObject(stage) && isWebStream(stage.readable) && isWebSink(stage.writable);
}

function isWebSink(stage: unknown): stage is WritableStream<unknown> {
  return hasMethod(stage, 'getWriter');
}

function isIterable(stage: unknown): stage is AsyncIterable<unknown> | Iterable<unknown> {
  return hasMethod(stage, Symbol.asyncIterator) || hasMethod(stage, Symbol.iterator);
}

/**
 * The same stages, closed when `ctx` is done. The outer side of a web pair at either end stays the caller's.
 * `onFailure` sees what a function stage throws.
 */
export function makeInterruptible(ctx: Context, stages: unknown[], end: boolean, onFailure: Observer): unknown[] {
  return stages.map((stage, index) => {
    if (typeof stage === 'function') {
      return (...args: unknown[]) => {
        const result = (stage as (...args: unknown[]) => unknown)(...args);
        return hasMethod(result, 'then')
          ? observe(Promise.resolve(result), onFailure)
          : closeOutput(ctx, result, onFailure);
      };
    }
    if (index === 0) return isNodeStage(stage) ? stage : closeOutput(ctx, stage);
    const isLast = index === stages.length - 1;
    const sink = isWebPair(stage) ? stage.writable : stage;
    if (!isWebSink(sink)) return stage;
    const writable = forwardTo(ctx, sink, end || !isLast);
    return isLast ? writable : { readable: closeOutput(ctx, stage), writable };
  });
}

function isNodeStage(stage: unknown): stage is NodeJS.EventEmitter & { destroy(): void } {
  return hasMethod(stage, 'on') && hasMethod(stage, 'destroy');
}

function observe<T>(promise: Promise<T>, onFailure: Observer): Promise<T> {
  promise.catch(onFailure);
  return promise;
}

function closeOutput(ctx: Context, stage: unknown, onFailure: Observer = ignore): unknown {
  const output = isWebPair(stage) ? stage.readable : stage;
  if (!isIterable(output)) return output;
  const source = toSource(output);
  // Also when the next stage never asks for a chunk.
  ctx.onDone(() => void source.close(ctx.err).catch(ignore));
  if (isNodeStage(output)) return output;
  return iterateSource(ctx, { ...source, next: () => observe(source.next(), onFailure) });
}

/** Only the holder of a web stream's lock can abort it, so Node gets another stream to lock. */
function forwardTo(ctx: Context, sink: WritableStream<unknown>, mayAbort: boolean): WritableStream<unknown> {
  const writer = sink.getWriter();
  const abort = (reason: unknown): void => {
    if (mayAbort) writer.abort(reason).catch(ignore);
  };
  ctx.onDone(() => {
    abort(ctx.err);
    writer.releaseLock();
  });
  return new WritableStream({ write: (chunk) => writer.write(chunk), close: () => writer.close(), abort });
}

/** A pipeline owns its stages, so one that never starts must still close their files and sockets. */
export function discard(stage: unknown, reason: unknown): void {
  if (isWebPair(stage)) for (const side of [stage.writable, stage.readable]) discard(side, reason);
  else if (isWebSink(stage)) stage.abort(reason).catch(ignore);
  else if (isIterable(stage)) toSource(stage).close(reason).catch(ignore);
  else if (isNodeStage(stage)) stage.on('error', ignore).destroy();
}
