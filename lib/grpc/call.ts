import type { Metadata } from '@grpc/grpc-js';
import { hasMethod, isObject, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import { checkReplacement } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { CALL, type ServedCall } from './served-call.js';

const UNSERVED = Symbol.for('stoptree.unserved');

interface Carrier {
  [CALL]?: ServedCall;
  /** What `setCallContext` was given for a call that no server saw. */
  [UNSERVED]?: Context;
}

/**
 * The context of a call, for callback handlers and for an interceptor's `onReceiveMetadata`: a child of the server's,
 * named by the method's path, with the caller's deadline. It is cancelled with the cause 'finished' or 'disconnected'.
 * For a call that no `serveGrpc` saw, as in a unit test, it returns `fallback` or throws.
 */
export function callContext(call: { metadata: Metadata }, fallback?: Context): Context {
  if (fallback !== undefined) checkContext('callContext(call, fallback)', fallback, 'fallback');
  const served = servedCall(call);
  // A call of a copy of release 0.1.0 has only `ctx`.
  const ctx = served?.current ?? served?.ctx ?? (call.metadata as Carrier | undefined)?.[UNSERVED] ?? fallback;
  if (!ctx) throw unservedError('callContext(call)');
  return ctx;
}

/**
 * For interceptors: from now on `callContext` and the handler get `ctx` for this call, also if a later interceptor
 * replaces the Metadata. It must descend from the call's present context, as after `withValue` or `withTimeout`, and is
 * released with the call. Its deadline counts as the call's own.
 */
export function setCallContext(call: { metadata: Metadata }, ctx: Context): void {
  const name = 'setCallContext(call, ctx)';
  const served = servedCall(call, name);
  checkContext(name, ctx);
  checkMetadata(name, 'call.metadata', call.metadata);
  if (served) {
    checkReplacement(name, ctx, served.current);
    served.replaceContext(ctx);
  } else {
    Object.defineProperty(call.metadata, UNSERVED, { value: ctx, configurable: true });
  }
}

/** Trailers for a call of any kind, sent with whatever status it ends with. A second call adds to the first. */
export function setTrailers(call: { metadata: Metadata }, trailers: Metadata): void {
  const name = 'setTrailers(call, trailers)';
  const served = servedCall(call, name);
  checkMetadata(name, 'trailers', trailers);
  if (!served) throw unservedError(name);
  served.addTrailers(trailers);
}

/** @internal */
export function checkMetadata(call: string, name: string, metadata: unknown): void {
  if (!hasMethod(metadata, 'toHttp2Headers')) refuse(call, `${name} must be a grpc.Metadata`, metadata);
}

/** @internal */
export function servedCall(call: { metadata: Metadata }, name = 'callContext(call)'): ServedCall | undefined {
  if (!isObject(call)) refuse(name, "call must be a handler's first argument", call);
  return (call.metadata as Carrier | undefined)?.[CALL];
}

/** @internal */
export function unservedError(name: string): Error {
  return new Error(`${name}: this call has no context. Use createGrpcServer() and start it with serveGrpc(ctx, …).`);
}
