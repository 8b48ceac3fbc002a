import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { setImmediate } from 'node:timers';
import type { Context } from '../index.js';
import { willEmitClose } from '../node-internals/streams.js';
import { onceOver } from './exchange.js';
import { holdOnceDone } from './hold-stop.js';

/**
 * @internal Holds a stop for the producer of a response's body. A framework destroys the stream when its client goes,
 * and the stream closes once its producer has wound up: for `Readable.from`, once the generator has returned.
 */
export function holdForStream(ctx: Context, response: ServerResponse, body: unknown): void {
  if (!willEmitClose(body)) return;
  holdForProducer(ctx, response, (release) => {
    if (!response.writableEnded) destroyIfStranded(body, response);
    // Nobody reads a stream that is still open, so it would never close.
    if (body.destroyed && !body.closed) body.once('close', release);
    else release();
  });
}

/** @internal Calls `onOver` when the response is over and the framework has had a turn to let go of its body. */
export function holdForProducer(ctx: Context, response: ServerResponse, onOver: (release: () => void) => void): void {
  const release = holdOnceDone(ctx, 'producer of a response');
  onceOver(ctx, response, () => setImmediate(onOver, release));
}

/**
 * Some releases of Nest on Express leave the stream paused, with its producer in the middle of a chunk. A stream that
 * can be written to may be meant for the next client too, and so may one that has another reader.
 */
function destroyIfStranded(body: Readable, response: ServerResponse): void {
  if (body.readableFlowing === null || 'writable' in body) return;
  body.unpipe(response);
  if (body.listenerCount('data') + body.listenerCount('readable') === 0) body.destroy();
}
