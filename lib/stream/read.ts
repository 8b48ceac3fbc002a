import type { Readable } from 'node:stream';
import { refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { isNodeStream } from '../tasks/node-stream-source.js';
import { isWebStream, toSource } from '../tasks/source.js';

/**
 * The next chunk of a Node or web stream, or undefined at its end. Once `ctx` is done it rejects with `ctx.err`;
 * the stream stays open and no chunk is lost. Between reads, a Node stream's 'error' event is yours to handle.
 */
export async function read<T = Buffer>(ctx: Context, stream: Readable | ReadableStream<T>): Promise<T | undefined> {
  const call = 'read(ctx, stream)';
  checkContext(call, ctx);
  if (!isNodeStream(stream) && !isWebStream(stream)) refuse(call, 'stream must be a readable stream', stream);
  ctx.throwIfDone();

  const source = toSource<T>(stream);
  const unsubscribe = ctx.onDone(() => source.wake());
  try {
    // Not raced with the context: a chunk that has left the stream must reach the caller.
    const result = await source.next();
    if (!result.done) return result.value;
    if (ctx.err) throw ctx.err;
    return undefined;
  } finally {
    unsubscribe();
    void source.release();
  }
}
