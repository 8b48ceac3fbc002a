import * as grpc from '@grpc/grpc-js';
import { checkType, hasMethod, refuse } from '../base/arguments.js';
import { checkContext, isDone } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { toSource } from '../sources/to-source.js';
import { iterate, iterateSource } from '../tasks/iterate.js';
import { sleep, wait } from '../tasks/wait.js';
import { beginNamed } from '../work/begin.js';
import type { Entry } from '../work/group.js';
import { isAtDeadline } from './deadline.js';
import { startStream, startUnary } from './start-call.js';

/**
 * A call with one response: `callUnary(ctx, (options, callback) => client.get(request, options, callback))`.
 * It carries the deadline of `ctx`, is cancelled with `ctx` and then fails with `ctx.err`, and sends nothing if
 * `ctx` is done already. For a client stream, write to the call inside `start`, and return it.
 * TypeScript cannot infer the response from a callback, so name it: `callUnary<Item>(…)`.
 */
export async function callUnary<T>(
  ctx: Context,
  start: (options: grpc.CallOptions, callback: grpc.requestCallback<T>) => grpc.Call,
): Promise<T> {
  const name = 'callUnary(ctx, start)';
  checkContext(name, ctx);
  checkType(name, 'start', start, 'function');
  ctx.throwIfDone();

  let call: grpc.Call | undefined;
  const response = new Promise<T>((resolve, reject) => {
    const settle: grpc.requestCallback<T> = (error, value) => (error ? reject(error) : resolve(value as T));
    call = checkCall(name, startUnary(name, ctx, start, settle));
  });
  const unsubscribe = ctx.onDone(() => call?.cancel());
  const listing = call && listCall(ctx, call);
  try {
    return await wait(ctx, response);
  } catch (error) {
    return await rethrow(ctx, error);
  } finally {
    unsubscribe();
    listing?.end();
  }
}

/**
 * A call with a stream of responses: `callStream(ctx, (options) => client.watch(request, options))`. It starts at
 * once, and follows `ctx` as `callUnary` does. `break` cancels it. When a call fails, grpc-js may drop
 * responses that have not been read yet.
 */
export function callStream<T>(
  ctx: Context,
  start: (options: grpc.CallOptions) => grpc.ClientReadableStream<T> | grpc.ClientDuplexStream<never, T>,
): AsyncIterableIterator<T> {
  const name = 'callStream(ctx, start)';
  checkContext(name, ctx);
  checkType(name, 'start', start, 'function');
  // No call is made, and the first pull of this empty result throws ctx.err.
  if (isDone(ctx) || ctx.remaining === 0) return iterate(ctx, []);

  const call = checkCall(name, startStream(name, ctx, start));
  if (!hasMethod(call, 'read')) {
    call.cancel();
    refuse(name, 'start must return a stream of responses', call, TypeError, ' For one response, use callUnary.');
  }
  const source = toSource<T>(call);
  // Until its first read, grpc-js buffers responses without limit.
  call.read(0);
  const unsubscribe = ctx.onDone(() => call.cancel());
  const listing = listCall(ctx, call);
  const release = (): void => {
    unsubscribe();
    listing.end();
  };
  call.once('status', release);
  return iterateSource(ctx, {
    ...source,
    next: () => source.next().catch((error: unknown) => rethrow(ctx, error)),
    close() {
      release();
      // Destroying the stream alone leaves the call open.
      call.cancel();
      return source.close();
    },
  });
}

function checkCall<Call>(name: string, call: Call): Call {
  if (!hasMethod(call, 'cancel')) refuse(name, 'start must return the call that it makes', call);
  return call;
}

/** The call's deadline is that of `ctx`, so when it has passed, `ctx.err` is the error whoever noticed first. */
async function rethrow(ctx: Context, error: unknown): Promise<never> {
  const isTooLate = (error as Partial<grpc.ServiceError> | undefined)?.code === grpc.status.DEADLINE_EXCEEDED;
  // The sleep rejects with ctx.err as soon as the context's own timer has fired.
  if (isTooLate && isAtDeadline(ctx)) await sleep(ctx, Infinity);
  throw error;
}

/** A link in the chain from a client's call, through its interceptors, to the channel. */
interface Link {
  call?: Link;
  nextCall?: Link;
  methodDefinition?: { path?: string };
}

/** Shows a client's call under `ctx` in snapshots, until the entry is ended or `ctx` is done. */
function listCall(ctx: Context, call: object): Entry {
  const { ctx: own, entry } = beginNamed(ctx, 'call', `call ${methodOf(call) ?? 'of a gRPC method'}`);
  // The user cannot release this context, so `assertReleased` must not ask for that.
  seam(own).releaseWith?.(ctx);
  own.onDone(() => entry.end());
  return entry;
}

/** grpc-js tells a call's method only to interceptors, and one in the call's options would replace the client's own. */
function methodOf({ call }: Link): string | undefined {
  let link = call;
  while (link?.nextCall) link = link.nextCall;
  return link?.methodDefinition?.path;
}
