import { createServer, type ListenOptions } from 'node:net';
import * as grpc from '@grpc/grpc-js';
import { checkOptional, checkOptions, checkPeriod, isObject, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { checkServeOptions, type OnPort, type ServeOptions } from '../net/serve-options.js';
import { Serving } from '../net/serving.js';
import { wrapHandlers } from './callback-handlers.js';
import { createInjector, GrpcProtocol } from './grpc-protocol.js';
import { chooseStatus } from './chosen-status.js';
import { ServedCall } from './served-call.js';
import { type Run, runsOf, ServerRuns } from './server-runs.js';
import type { StatusError } from './status-error.js';

/** An ordinary grpc.Server, with the interceptor that gives every call a context under `serveGrpc`. */
export function createGrpcServer(options?: grpc.ServerOptions): grpc.Server {
  const call = 'createGrpcServer(options)';
  checkOptions(call, options);
  const others = Object.entries(options ?? {}).filter(([key]) => !/^grpc(-node)?\./.test(key));
  checkKnownOptions(call, Object.fromEntries(others), [
    'interceptors',
    "gRPC's channel options, such as grpc.max_concurrent_streams",
  ]);
  const own = [...(options?.interceptors ?? [])];
  const intercept: grpc.ServerInterceptor = (method, wire) => {
    const { current } = runs;
    if (current) return new ServedCall(current, method, wire, own, current.protocol.arrival).chain();
    return own.reduce((call, next) => next(method, call), new grpc.ServerInterceptingCall(wire));
  };
  const server = new grpc.Server({ ...options, interceptors: [intercept] });
  wrapHandlers(server);
  const runs = new ServerRuns(server);
  return server;
}

export interface ServeGrpcOptions extends ServeOptions {
  listen: ListenOptions;
  /** Default: insecure. */
  credentials?: grpc.ServerCredentials | undefined;
  /** The longest that a call with one response may take, whatever its caller allows. Response streams are exempt. */
  timeout?: number | undefined;
  /** Chooses the status for an error that would be UNKNOWN, which then does not go to `onError`. */
  toStatus?: ((error: unknown, ctx: Context) => StatusError | undefined) | undefined;
}

/** Serves a server from `createGrpcServer` on a port until `ctx` drains; see ServeOptions. */
export function serveGrpc(ctx: Context, server: grpc.Server, options: OnPort<ServeGrpcOptions>): Promise<void>;
/**
 * Serves a server from `createGrpcServer` until `ctx` drains; see ServeOptions.
 * A call that the server cancels, or that fails with `untilDrain`'s error, ends with UNAVAILABLE. On a drain, so do
 * health Watch and reflection streams. `server.tryShutdown()` drains it, and `server.forceShutdown()` cancels it.
 * To serve one server on several addresses, call this once for each.
 */
export function serveGrpc(ctx: Context, server: grpc.Server, options: ServeGrpcOptions): Promise<void>;
export async function serveGrpc(ctx: Context, server: grpc.Server, given: unknown): Promise<void> {
  const options = given as ServeGrpcOptions;
  const call = 'serveGrpc(ctx, server, options)';
  checkContext(call, ctx);
  const runs = runsOf(call, server);
  checkServeOptions(call, ctx, options, ['credentials', 'timeout', 'toStatus']);
  const listen = (options as ServeOptions | undefined)?.listen;
  if (!isObject(listen)) {
    const advice = ' serveGrpc listens by itself, in place of bindAsync.';
    refuse(call, 'listen must be an object like { port: 50051 }', listen, TypeError, advice);
  }
  const { credentials = grpc.ServerCredentials.createInsecure(), timeout = Infinity, toStatus } = options;
  checkPeriod(call, 'timeout', timeout);
  checkOptional(call, 'toStatus', toStatus, 'function');
  if (!(credentials instanceof grpc.ServerCredentials)) {
    refuse(call, 'credentials must be grpc.ServerCredentials', credentials);
  }
  // A second port 0 is another address, but only for a caller who can learn which.
  const isNewPort = listen.port === 0 && options.onListening !== undefined;
  if (!isNewPort && runs.listensOn(listen)) throw new Error(`${call}: this server is being served already there.`);

  const injector = createInjector(call, server, credentials);
  const serving = new Serving(call, ctx, options);
  const listener = createServer({ noDelay: true });
  const run: Run = {
    serving,
    listen,
    protocol: new GrpcProtocol(serving, injector),
    address: () => listener.address(),
    timeout,
    chooseStatus: toStatus && ((error, callCtx) => chooseStatus(serving, toStatus, error, callCtx)),
  };
  runs.add(run);
  try {
    await serving.run(listener, run.protocol);
  } finally {
    injector.handle.destroy();
    runs.remove(run);
  }
}
