import type { Readable } from 'node:stream';
import { refuse } from '../base/arguments.js';
import type { Failure } from '../base/failures.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { isNodeStream } from '../sources/node-stream-source.js';
import { isWebStream } from '../sources/source.js';
import { toSource } from '../sources/to-source.js';
import { flushedOutputOf, hasOtherReader } from './flushed-output.js';

/**
 * The next chunk of a Node or web stream, or undefined at its end. Once `ctx` is done it rejects with `ctx.err`;
 * the stream stays open and no chunk is lost. An error that comes after a chunk is thrown by the next read. After a
 * read that gave up, a Node stream's 'error' event is yours to handle.
 *
 * Node empties a child's pipes when it exits. What was in one that you had begun to read is kept for the next read.
 * Between two reads, stdin does not keep the process alive.
 */
export async function read<T = Buffer>(ctx: Context, stream: Readable | ReadableStream<T>): Promise<T | undefined> {
  const call = 'read(ctx, stream)';
  checkContext(call, ctx);
  if (!isNodeStream(stream) && !isWebStream(stream)) refuse(call, 'stream must be a readable stream', stream);
  ctx.throwIfDone();
  if (!isNodeStream(stream)) return takeChunk(ctx, stream);

  const flushed = flushedOutputOf(stream)?.take();
  if (flushed !== undefined) return flushed as T;
  throwHeldError(stream);
  const chunk = await takeChunk<T>(ctx, stream);
  if (chunk !== undefined) holdErrors(stream);
  return chunk;
}

async function takeChunk<T>(ctx: Context, stream: Readable | ReadableStream<T>): Promise<T | undefined> {
  const source = toSource<T>(stream);
  const unsubscribe = ctx.onDone(() => source.wake());
  try {
    // This is not raced with the context, because a chunk that has left the stream must reach the caller.
    const result = await source.next();
    if (!result.done) return result.value;
    if (ctx.err) throw ctx.err;
    return undefined;
  } finally {
    unsubscribe();
    void source.release();
  }
}

// `for await` listens for a stream's 'error' also while the body of the loop runs, and throws it at the next turn.
// A loop of `read` calls needs the same, or a connection that is reset between two of them would end the process.

const held = new WeakMap<Readable, Failure>();

/** Until the next `read`, an error that nobody else handles is kept for it. */
function holdErrors(stream: Readable): void {
  // The listener goes in front, so that it still counts the listeners that were added with `once`.
  stream.off('error', holdError).prependListener('error', holdError);
}

/** Undoes `holdErrors`, and throws what it kept. */
function throwHeldError(stream: Readable): void {
  stream.off('error', holdError);
  const failure = held.get(stream);
  if (failure) throw failure.error;
}

function holdError(this: Readable, error: unknown): void {
  if (this.listenerCount('error') > 1) return;
  // The stream has passed to a pipe or a listener, so there will be no next `read` to report the error.
  if (hasOtherReader(this)) throw error;
  held.set(this, { error });
}
