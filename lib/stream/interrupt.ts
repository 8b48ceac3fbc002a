// On an abort, Node's pipeline destroys the Node streams that it was given and nothing else. It does not cancel a
// web source, abort a web sink that is waiting for a chunk, or get past a stuck generator.

import { hasMethod } from '../base/arguments.js';
import { fieldOf, ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import {
  discardRest,
  isNodeStream,
  isServerRequest,
  type NodeStream,
  prematureClose,
} from '../sources/node-stream-source.js';
import type { Source } from '../sources/source.js';
import { toSource } from '../sources/to-source.js';
import { iterateSource } from '../tasks/iterate.js';
import type { Run } from './run.js';
import { type Chunks, isIterable, isNodeStage, isWebPair, isWebSink } from './stage-kinds.js';
import type { StageOptions } from './stage-types.js';
import { standInFor } from './stand-in.js';

/** The same stages, closed when the context is done. The outer side of a web pair at either end stays the caller's. */
export function makeInterruptible(run: Run, stages: unknown[]): unknown[] {
  return stages.map((stage, index) => {
    const next = stages[index + 1];
    if (typeof stage === 'function') return guardFunction(run, stage as (...args: unknown[]) => unknown, next);
    if (index === 0) return isNodeStage(stage) ? stage : guardOutput(run, stage, next);

    const sink = isWebPair(stage) ? stage.writable : stage;
    if (!isWebSink(sink)) return stage;
    if (index === stages.length - 1) return guardWebSink(run, sink, { mayAbort: run.end });
    // Bun's pipeline hangs on a pair that is no real TransformStream.
    return Object.defineProperties(new TransformStream(), {
      writable: { value: guardWebSink(run, sink, { mayAbort: true }) },
      readable: { value: guardOutput(run, stage, next) },
    });
  });
}

function guardFunction(run: Run, stage: (...args: unknown[]) => unknown, next: unknown): unknown {
  return (...args: unknown[]) => {
    const result = stage(...args);
    if (isNodeStream(result)) {
      run.hasInputEnded.set(next, () => result.readableEnded === true);
      return guardReturnedStream(run, result, (args.at(-1) as StageOptions).signal);
    }
    if (!hasMethod(result, 'then')) return guardOutput(run, result, next);
    const work = run.cause.observe(Promise.resolve(result));
    run.closing.addPromise(work);
    return work;
  };
}

/** What `next` is to read in place of the output of `stage`. */
function guardOutput(run: Run, stage: unknown, next: unknown): unknown {
  const output = isWebPair(stage) ? stage.readable : stage;
  if (!isIterable(output)) return output;
  const open = (): Source<unknown> => openSource(run, output, next);
  return typeof next === 'function' ? standInFor(run.ctx, output, open) : iterateSource(run.ctx, open());
}

function openSource({ ctx, closing, cause, hasInputEnded }: Run, output: Chunks, reader: unknown): Source<unknown> {
  const source = toSource(output);
  const close = (reason: unknown): Promise<unknown> => {
    const closed = source.close(reason);
    closing.addPromise(closed);
    cause.observeClosing(closed);
    return closed;
  };
  // The source must be closed even if the next stage never asks for a chunk.
  ctx.onDone(() => void close(ctx.err));
  const noteEnd = (result: unknown): void => {
    if (fieldOf(result, 'done') && !ctx.err) hasInputEnded.set(reader, () => true);
  };
  const next = (): Promise<IteratorResult<unknown>> => {
    const pull = source.next();
    pull.then(noteEnd, (error: unknown) => cause.note(error));
    return pull;
  };
  return { ...source, close, next };
}

/** Only the holder of a web stream's lock can abort it, so Node gets another stream to lock. */
function guardWebSink(
  { ctx, closing, cause }: Run,
  sink: WritableStream<unknown>,
  { mayAbort }: { mayAbort: boolean },
): WritableStream<unknown> {
  const writer = sink.getWriter();
  const abort = (reason: unknown): void => {
    if (mayAbort) closing.addPromise(writer.abort(reason));
  };
  ctx.onDone(() => {
    abort(ctx.err);
    writer.releaseLock();
  });
  return new WritableStream({
    write: (chunk) => cause.observe(writer.write(chunk)),
    close: () => writer.close(),
    abort,
  });
}

/**
 * Closes the Node stream that a function stage returned. Node never destroys such a stream, and since version 22 waits
 * for it for ever if a later stage fails. `signal`, which Node gave the function, tells of that failure.
 */
function guardReturnedStream(run: Run, stream: NodeStream, signal: AbortSignal): NodeStream {
  const close = (): void => {
    signal.removeEventListener('abort', close);
    // A socket that was read to its end may yet carry a reply.
    if (stream.readableEnded) stream.off('error', ignore);
    else if (isServerRequest(stream)) discardRest(stream);
    else if (!stream.destroyed) destroy(run, stream);
  };
  // Whatever reads the stream reports its error, but may not have begun to.
  stream.on('error', ignore);
  run.closing.addStream(stream);
  run.cause.observeStream(stream);
  signal.addEventListener('abort', close);
  run.ctx.onDone(close);
  return stream;
}

function destroy({ ctx, cause }: Run, stream: NodeStream): void {
  // Without an error, Node would go on waiting for the 'end' of a stream that has its last chunk in its buffer.
  stream.destroy(ctx.err ?? prematureClose());

  // The stream may be made from the very generator that failed, and that is still in its `finally`.
  // Its error then arrives in a second call of `destroy`, which Node ignores.
  patch(stream, 'destroy', (destroyAgain, args) => {
    cause.note(args[0]);
    return destroyAgain(...args);
  });
}
