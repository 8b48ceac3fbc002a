import { setImmediate } from 'node:timers';
import { type Metadata, ServerInterceptingCall, type ServerInterceptor, status } from '@grpc/grpc-js';
import { isObject, refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { CancelContext, Context } from '../context/types.js';
import type { Serving } from '../net/serving.js';
import { isAtDeadline } from './deadline.js';

type Method = Parameters<ServerInterceptor>[0];
type Wire = Parameters<ServerInterceptor>[1];

/** @internal */
export interface ServedCall {
  readonly ctx: Context;
  readonly serving: Serving;
}

/** @internal A server while `serveGrpc` runs. */
export interface GrpcServing {
  readonly serving: Serving;
  /** The contexts of the calls that are open. */
  readonly calls: Set<CancelContext>;
  closedCalls: number;
}

const CALL = Symbol.for('stoptree.call');

/** @internal */
export const STOPPING = { code: status.UNAVAILABLE, details: 'The server is stopping' };
const TOO_LATE = { code: status.DEADLINE_EXCEEDED, details: 'Deadline exceeded' };

/** Streams that never end by themselves, and whose handlers are not the user's to change. */
const ENDLESS = /^\/grpc\.(health\.v1\.Health\/Watch|reflection\.v1(alpha)?\.ServerReflection\/ServerReflectionInfo)$/;

/**
 * The context of a call, for ordinary callback handlers: a child of the server's, named by the method's path, with
 * the caller's deadline. It is cancelled with the cause 'finished' or 'disconnected'. For a call that no `serveGrpc`
 * saw, as in a unit test, it returns `fallback` or throws.
 */
export function callContext(call: { metadata: Metadata }, fallback?: Context): Context {
  if (fallback !== undefined) checkContext('callContext(call, fallback)', fallback, 'fallback');
  const ctx = servedCall(call)?.ctx ?? fallback;
  if (!ctx) throw unservedError('callContext(call)');
  return ctx;
}

/** @internal */
export function servedCall(call: { metadata: Metadata }): ServedCall | undefined {
  if (!isObject(call)) refuse('callContext(call)', "call must be a handler's first argument", call);
  return (call.metadata as { [CALL]?: ServedCall } | undefined)?.[CALL];
}

/** @internal */
export function unservedError(name: string): Error {
  return new Error(`${name}: this call has no context. Use createGrpcServer() and start it with serveGrpc(ctx, …).`);
}

/** @internal Gives a call its context, and ends each when the other ends. */
export function interceptCall(run: GrpcServing, method: Method, wire: Wire): ServerInterceptingCall {
  const { serving, calls } = run;
  // The open sessions have been told to go away. This one finished its handshake later, and could go on for ever.
  if (serving.ctx.draining) return refuseCall(wire);

  const deadline = Number(wire.getDeadline());
  const options = { name: method.path };
  const ctx = deadline === Infinity ? serving.ctx.withCancel(options) : serving.ctx.withDeadline(deadline, options);
  const timeout = deadline === ctx.deadline ? ctx.remaining : undefined;
  let isAnswered = false;
  const answer = (): void => {
    if (isAnswered) return;
    isAnswered = true;
    wire.sendStatus(ctx.err?.code === 'DEADLINE_EXCEEDED' && !serving.ctx.err ? TOO_LATE : STOPPING);
  };
  const unsubscribe = ctx.onDone(answer);
  calls.add(ctx);
  if (method.responseStream && ENDLESS.test(method.path)) {
    ctx.untilDrain.onDone(() => {
      if (!ctx.err) ctx.cancel(ctx.untilDrain.err?.cause);
    });
  }

  /** grpc-js calls this a cancel, but it comes at every ending. */
  const onClosed = (): void => {
    unsubscribe();
    calls.delete(ctx);
    run.closedCalls++;
    if (!isAnswered && timeout !== undefined && isAtDeadline(ctx, timeout)) seam(ctx).expire();
    ctx.cancel(isAnswered ? 'finished' : 'disconnected');
  };
  /** grpc-js would start the handler of a call that has expired. */
  const whileLive = (proceed: () => void): void => {
    if (ctx.remaining === 0) seam(ctx).expire();
    if (!ctx.err) proceed();
  };

  return new ServerInterceptingCall(wire, {
    start: (next) =>
      next({
        onReceiveMetadata(metadata, proceed) {
          Object.defineProperty(metadata, CALL, { value: { ctx, serving }, configurable: true });
          whileLive(() => proceed(metadata));
        },
        onReceiveHalfClose(proceed) {
          // An upload that was reset first looks complete. The cancel follows within two turns.
          if (method.requestStream) setImmediate(() => setImmediate(whileLive, proceed));
          else whileLive(proceed);
        },
        onCancel: onClosed,
      }),
    sendMessage(message, proceed) {
      // A response behind a status that has yet to flush would break the stream, and the status with it.
      if (!isAnswered) proceed(message);
    },
    sendStatus(outcome, proceed) {
      if (isAnswered) return;
      isAnswered = true;
      // Of the error that a callback handler fails with, only the message is left by now.
      const gaveWay = outcome.code === status.UNKNOWN && outcome.details === ctx.untilDrain.err?.message;
      proceed(gaveWay ? STOPPING : outcome);
    },
  });
}

function refuseCall(wire: Wire): ServerInterceptingCall {
  return new ServerInterceptingCall(wire, {
    start: (next) => next({ onReceiveMetadata: () => wire.sendStatus(STOPPING) }),
  });
}
