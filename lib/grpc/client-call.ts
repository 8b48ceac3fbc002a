import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import type * as grpc from '@grpc/grpc-js';
import { hasMethod } from '../base/arguments.js';
import { type Failure, ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { turns } from '../base/turns.js';
import { isDone } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { logOnce } from '../logging/log.js';
import { iterate } from '../tasks/iterate.js';
import { nameUnder, reportUnlessEnd } from '../tasks/late-failures.js';
import { wait } from '../tasks/wait.js';
import { beginNamed } from '../work/begin.js';
import type { Entry } from '../work/group.js';
import { sendNothingOnceCancelled } from './cancelled-calls.js';
import { mendConnections } from './client-connections.js';
import { whatIsBelow } from './client-internals.js';

export type Requests = AsyncIterable<unknown> | Iterable<unknown>;

/** grpc-js takes up to 1 MiB without any I/O, which in small messages would block the event loop for half a second. */
const MOST_WRITES_PER_TURN = 500;

const OUT_OF_REACH =
  "stoptree cannot reach this gRPC call's connection, so a server may take a cancelled upload for a complete one. " +
  'Have each interceptor return new InterceptingCall(nextCall(options), …), or else upgrade stoptree.';

/** A client's call that has been started. It is cancelled with its caller's context, and shown under it in snapshots. */
export class ClientCall {
  readonly #callersCtx: Context;
  /** It is done once the call is over. */
  readonly #ctx: Context;
  readonly #call: grpc.Call;
  readonly #entry: Entry;
  readonly #unsubscribe: () => unknown;
  readonly #onFailure: () => void;
  #writing: Promise<void> | undefined;
  /** That of the requests, until the caller has been given it. */
  #failure: Failure | undefined;

  /** `onFailure` hears that the requests have failed. An interceptor can keep the call's own status from ever coming. */
  constructor(ctx: Context, call: grpc.Call, requests: Requests | undefined, onFailure: () => void) {
    const { path, channelCall } = whatIsBelow(call);
    if (channelCall) {
      mendConnections(channelCall.channel);
      sendNothingOnceCancelled(channelCall);
    }
    this.#onFailure = onFailure;
    this.#callersCtx = ctx;
    this.#call = call;
    this.#unsubscribe = ctx.onDone(() => call.cancel());
    ({ ctx: this.#ctx, entry: this.#entry } = beginNamed(ctx, 'call', `call ${path ?? 'of a gRPC method'}`));
    // The user cannot release this context, so `assertReleased` must not ask for that.
    seam(this.#ctx).releaseWith?.(ctx);
    this.#ctx.onDone(() => this.#entry.end());

    if (!takesRequests(call)) return;
    // A test's stand-in for a call has no connection and no `getPeer`, and may have no `_final`.
    if (!channelCall && hasMethod(call, 'getPeer')) logOnce(warning('hidden-connection', OUT_OF_REACH), ctx);
    if (hasMethod(call, '_final')) this.#halfCloseOnlyIfComplete(call);
    if (requests) this.#writing = this.#write(call, requests);
  }

  /** Call when the call is over. The result, if there is one, resolves when the requests have been closed. */
  end(): Promise<void> | undefined {
    this.#unsubscribe();
    this.#entry.end();
    return this.#writing;
  }

  /** If the requests have failed, their error is the call's. */
  throwIfRequestsFailed(): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
  }

  /** For a caller that will ask no more. */
  reportIfRequestsFailed(): void {
    if (this.#failure) reportRequests(this.#callersCtx, this.#failure.error);
    this.#failure = undefined;
  }

  /** This also holds for requests that the user writes or pipes to the call. */
  #halfCloseOnlyIfComplete(call: Writable): void {
    let hasWrittenAll = call.writableEnded && call.writableLength === 0;
    patch(call, '_final', (halfClose, [done]: [() => void]) => {
      hasWrittenAll = true;
      // A writer that has given up for the context may end the call before that context has cancelled it.
      if (hasEnded(this.#callersCtx) || this.#failure) done();
      else halfClose(done);
    });
    // A pipeline that fails destroys the call, which grpc-js would leave open.
    call.once('close', () => {
      if (hasWrittenAll || isDone(this.#ctx)) return;
      if (call.errored) this.#fail(call.errored);
      else this.#call.cancel();
    });
  }

  async #write(call: Writable, requests: Requests): Promise<void> {
    const ctx = this.#ctx;
    let count = 0;
    try {
      for await (const request of iterate(ctx, requests)) {
        ctx.throwIfDone();
        // Once the call is over, a pending write never calls back.
        if (!call.write(request)) await wait(ctx, new Promise((resolve) => call.once('drain', resolve)));
        if (++count % MOST_WRITES_PER_TURN === 0) await turns(1);
      }
      ctx.throwIfDone();
      call.end();
    } catch (error) {
      if (isDone(ctx)) reportRequests(ctx, error);
      else this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#call.cancel();
    this.#onFailure();
  }
}

/** For a call that `start` should not have made. */
export function discard(call: grpc.Call): void {
  const { channelCall } = whatIsBelow(call);
  if (channelCall) sendNothingOnceCancelled(channelCall);
  // A stream of responses tells of its cancellation with an 'error' event.
  (call as Partial<EventEmitter>).on?.('error', ignore);
  call.cancel();
}

export function takesRequests<Call>(call: Call): call is Call & Writable {
  return hasMethod(call, 'write') && hasMethod(call, 'once');
}

/** Its timer may not have fired yet. */
export function hasEnded(ctx: Context): boolean {
  return isDone(ctx) || ctx.remaining === 0;
}

/** For a call that was never made. */
export async function closeUnread(ctx: Context, requests: Requests): Promise<void> {
  await iterate(ctx, requests)
    .return?.()
    .catch((error: unknown) => reportRequests(ctx, error));
}

function reportRequests(ctx: Context, error: unknown): void {
  reportUnlessEnd(ctx, nameUnder(ctx, 'requests'), error);
}
