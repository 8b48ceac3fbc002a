import * as grpc from '@grpc/grpc-js';
import { checkOptions, checkType, hasMethod, refuse } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { isNodeStream } from '../sources/node-stream-source.js';
import { END, isWebStream } from '../sources/source.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { iterate, iterateSource } from '../tasks/iterate.js';
import { sleep, wait } from '../tasks/wait.js';
import { ClientCall, closeUnread, discard, hasEnded, type Requests, takesRequests } from './client-call.js';
import { isAtDeadline } from './deadline.js';
import { startStream, startUnary } from './start-call.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a caller who names only the response leaves the request unchecked */

export interface CallOptions<Request> {
  /**
   * Written to the call as fast as it takes them. The call is half-closed only when they have ended. If they fail, it
   * is cancelled and fails with their error. They are closed however the call ends.
   *
   * A generator that is waiting is closed only when its wait is over, so give it the context. A second call refuses a
   * generator or a stream that has been used. `callUnary` checks their type only if you name both types.
   *
   * You may also write to the call yourself, or with `pipeline`. But grpc-js does not tell such a writer that the
   * server has answered early, and it may then wait until its context ends.
   */
  requests?: AsyncIterable<Request> | Iterable<Request> | undefined;
}

type StartUnary<T, Call> = (options: grpc.CallOptions, callback: grpc.requestCallback<T>) => Call;

/** A call whose requests are streamed: `callUnary<Summary, Chunk>(ctx, start, { requests })`. */
export function callUnary<T, Request = any>(
  ctx: Context,
  start: StartUnary<T, grpc.ClientWritableStream<Request>>,
  options: CallOptions<NoInfer<Request>> | undefined,
): Promise<T>;
/**
 * A call with one response: `callUnary(ctx, (options, callback) => client.get(request, metadata, options, callback))`.
 * It carries the deadline of `ctx`, is cancelled with `ctx` and then fails with `ctx.err`, and sends nothing if
 * `ctx` is done already. A call that is cancelled is reset, and is not half-closed first.
 * TypeScript cannot infer the response from a callback, so name it: `callUnary<Item>(…)`.
 *
 * - The client's own interceptors still run. If one hides the connection, by wrapping `nextCall(options)` in an object of
 *   its own, an upload cannot be reset, and gets a warning.
 * - What it mends in grpc-js holds for every call on the same connection: the reset of a cancelled call, pings after a
 *   GOAWAY, and the unread responses of a finished stream.
 * - A deadline more than 24 days away is enforced here but not sent, since a bare grpc-js server would misread it as past.
 */
export function callUnary<T>(ctx: Context, start: StartUnary<T, grpc.Call>): Promise<T>;
export async function callUnary<T>(
  ctx: Context,
  start: StartUnary<T, grpc.Call>,
  options?: CallOptions<unknown>,
): Promise<T> {
  const name = 'callUnary(ctx, start)';
  const requests = checkArguments(name, ctx, start, options);

  let call: ClientCall | undefined;
  const response = new Promise<T>((resolve, reject) => {
    ctx.throwIfDone();
    const settle: grpc.requestCallback<T> = (error, value) => (error ? reject(error) : resolve(value as T));
    call = new ClientCall(ctx, checkCall(name, startUnary(name, ctx, start, settle), requests), requests, reject);
  });
  try {
    const value = await wait(ctx, response);
    call?.throwIfRequestsFailed();
    return value;
  } catch (error) {
    call?.throwIfRequestsFailed();
    return await rethrow(ctx, error);
  } finally {
    const closing = call ? call.end() : requests && closeUnread(ctx, requests);
    if (closing) await closing;
  }
}

/** A call that streams both ways: `callStream(ctx, (options) => client.chat(metadata, options), { requests })`. */
export function callStream<T, Request = any>(
  ctx: Context,
  start: (options: grpc.CallOptions) => grpc.ClientDuplexStream<Request, T>,
  options: CallOptions<NoInfer<Request>> | undefined,
): AsyncIterableIterator<T>;
/**
 * A call with a stream of responses: `callStream(ctx, (options) => client.watch(request, metadata, options))`. It starts
 * at once, and follows `ctx` as `callUnary` does. `break` cancels it. When a call fails, grpc-js may drop
 * responses that have not been read yet. A stream that has succeeded can be read to its end, also after its server has
 * gone, which grpc-js alone does not promise.
 */
export function callStream<T>(
  ctx: Context,
  start: (options: grpc.CallOptions) => grpc.ClientReadableStream<T> | grpc.ClientDuplexStream<never, T>,
): AsyncIterableIterator<T>;
export function callStream<T>(
  ctx: Context,
  start: (options: grpc.CallOptions) => grpc.ClientReadableStream<T>,
  options?: CallOptions<unknown>,
): AsyncIterableIterator<T> {
  const name = 'callStream(ctx, start)';
  const requests = checkArguments(name, ctx, start, options);

  let stream: grpc.ClientReadableStream<T> | undefined;
  try {
    // No call is made, and the first pull of this empty result throws ctx.err.
    if (hasEnded(ctx)) return iterate(ctx, []);
    stream = checkResponses(name, checkCall(name, startStream(name, ctx, start), requests));
  } finally {
    if (requests && !stream) void closeUnread(ctx, requests);
  }
  return readResponses(ctx, stream, requests);
}

function readResponses<T>(
  ctx: Context,
  stream: grpc.ClientReadableStream<T>,
  requests: Requests | undefined,
): AsyncIterableIterator<T> {
  const call = new ClientCall(ctx, stream, requests, () => stream.destroy());
  const source = toSource<T>(stream);
  // Until its first read, grpc-js buffers responses without limit.
  stream.read(0);
  stream.once('status', () => void call.end());
  const responses = iterateSource(ctx, {
    ...source,
    next: () => source.next().catch((error: unknown) => rethrow(ctx, error)),
    close() {
      // Destroying the stream alone leaves the call open.
      stream.cancel();
      void call.end();
      return source.close();
    },
  });
  const finish = async (): Promise<void> => {
    await call.end();
    call.throwIfRequestsFailed();
  };
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      let result: IteratorResult<T> | undefined;
      try {
        result = await responses.next();
        return result;
      } finally {
        if (!result || result.done) await finish();
      }
    },
    async return() {
      await responses.return?.();
      await call.end();
      call.reportIfRequestsFailed();
      return END;
    },
  };
}

function checkArguments(
  name: string,
  ctx: Context,
  start: unknown,
  options: CallOptions<unknown> | undefined,
): Requests | undefined {
  checkContext(name, ctx);
  checkType(name, 'start', start, 'function');
  if (options === undefined) return undefined;
  if (hasMethod(options, Symbol.asyncIterator) || hasMethod(options, Symbol.iterator)) {
    refuse(name, 'requests belong in the options, as { requests }', options);
  }
  checkOptions(name, options);
  checkKnownOptions(name, options, ['requests'], ctx);
  const { requests } = options;
  if (requests === undefined) return undefined;
  // protobuf would encode each character or byte as an empty message.
  if (typeof requests === 'string' || ArrayBuffer.isView(requests)) refuse(name, 'requests must be messages', requests);
  checkSource(name, requests, 'requests');
  checkUnused(name, requests);
  return requests;
}

const used = new WeakSet<Requests>();

/** A call closes its requests. To a second call they would look ended, and its server would commit an empty upload. */
function checkUnused(name: string, requests: Requests): void {
  if (used.has(requests)) {
    refuse(name, 'requests must not have been given to another call', requests, TypeError, ' Make them anew for each.');
  }
  const isClosableIterator = hasMethod(requests, 'next') && hasMethod(requests, 'return');
  if (isClosableIterator || isNodeStream(requests) || isWebStream(requests)) used.add(requests);
}

function checkCall<Call extends grpc.Call>(name: string, call: Call, requests: Requests | undefined): Call {
  if (!hasMethod(call, 'cancel')) refuse(name, 'start must return the call that it makes', call);
  if (!requests || (takesRequests(call) && !call.writableEnded)) return call;
  return refuseCall(name, 'with requests, start must return a call whose stream of requests is open', call);
}

function checkResponses<Call extends grpc.Call>(name: string, call: Call): Call {
  if (hasMethod(call, 'read')) return call;
  return refuseCall(name, 'start must return a stream of responses', call, ' For one response, use callUnary.');
}

function refuseCall(name: string, rule: string, call: grpc.Call, advice?: string): never {
  discard(call);
  refuse(name, rule, call, TypeError, advice);
}

/** The call's deadline is that of `ctx`, so when it has passed, `ctx.err` is the error whoever noticed first. */
async function rethrow(ctx: Context, error: unknown): Promise<never> {
  const isTooLate = fieldOf(error, 'code') === grpc.status.DEADLINE_EXCEEDED;
  // The sleep rejects with ctx.err as soon as the context's own timer has fired.
  if (isTooLate && isAtDeadline(ctx)) await sleep(ctx, Infinity);
  throw error;
}
