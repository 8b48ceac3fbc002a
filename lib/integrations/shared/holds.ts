import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { setImmediate } from 'node:timers';
import type { Context } from '../../index.js';
import { coverHandler } from '../../net/handler-watch.js';
import { willEmitClose } from '../../node-internals/streams.js';
import { beginNamed } from '../../work/begin.js';
import { presume, type PresumeOptions } from '../../work/presumed.js';
import { onceOver } from './request-and-response.js';
import { isThenable, NativePromise, rethrow, standIn, thenAtOnce } from './thenables.js';

/** @internal Begins a step that a stop waits for, even under a done context. The result ends it. */
export function holdStop(ctx: Context, name: string): () => void {
  const { entry } = beginNamed(ctx.withoutCancel(), 'step', name);
  entry.alsoAfterEnd(coverHandler(ctx));
  return () => entry.end();
}

/** @internal Like `holdStop`, for work that may never end. The wait has a limit, and never makes a stop unclean. */
export function holdForAWhile(ctx: Context, name: string, options: PresumeOptions = {}): () => void {
  const own = ctx.withoutCancel().withCancel({ name });
  const end = presume(own, name, {
    ...options,
    onGiveUp() {
      own.cancel();
      options.onGiveUp?.();
    },
  });
  return () => {
    own.cancel();
    end();
  };
}

/** @internal Like `holdForAWhile`, for work that belongs to no request. Its limit counts from the drain. */
export function holdAfterDrain(ctx: Context, name: string, options?: PresumeOptions): () => void {
  let release: () => unknown = ctx.untilDrain.onDone(() => (release = holdForAWhile(ctx, name, options)));
  return () => void release();
}

/**
 * @internal Like `holdStop`, but the step ends a turn late. In that turn the framework begins the request's next hook or
 * handler, so the server never finds itself idle between the two.
 */
export function holdWithOverlap(ctx: Context, name: string): () => void {
  const release = holdStop(ctx, name);
  return () => void setImmediate(release);
}

/**
 * @internal Like `holdWithOverlap`, but the step begins only when the request's context is done. Until then the server
 * waits for the request anyway, so most work costs a listener and no step.
 */
export function holdOnceDone(ctx: Context, name: string): () => void {
  let release: () => unknown = ctx.onDone(() => (release = holdWithOverlap(ctx, name)));
  return () => void release();
}

/**
 * @internal Holds a stop until `result` has settled, if it is a thenable. Use what this returns in its place: a promise
 * itself, whose rejection now counts as handled, and a stand-in for any other thenable.
 */
export function holdUntilSettled<T>(ctx: Context, name: string, result: T): T | Promise<unknown> {
  if (!isThenable(result)) return result;
  if (result.then === NativePromise.prototype.then) {
    const release = holdOnceDone(ctx, name);
    result.then(release, release);
    return result;
  }
  // A lazy thenable, such as a query builder, runs once for each call of its `then`, so only the framework calls it.
  return standIn((fulfil, reject) => {
    const release = holdOnceDone(ctx, name);
    const released = (outcome: unknown): unknown => {
      release();
      return outcome;
    };
    try {
      return thenAtOnce(result, released, (error) => rethrow(released(error))).then(fulfil, reject);
    } catch (error) {
      throw released(error);
    }
  });
}

/** @internal Like `holdUntilSettled`, for a caller that may ignore a promise, as Express 4 does. A rejection then stays unhandled. */
export function holdUnawaited(ctx: Context, name: string, result: unknown): unknown {
  // Such a caller may be given Fastify's reply, which is a thenable but no work.
  if (!(result instanceof NativePromise || result instanceof Promise)) return result;
  const ignored = holdUntilSettled(ctx, name, result).then();
  return standIn((fulfil, reject) => {
    ignored.catch(() => {});
    return result.then(fulfil, reject);
  });
}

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
