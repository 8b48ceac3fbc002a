import { createServer, type ListenOptions } from 'node:net';
import * as grpc from '@grpc/grpc-js';
import { checkOptions, isObject, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { checkServeOptions, type ServeOptions } from '../net/serve-options.js';
import { Serving } from '../net/serving.js';
import { wrapHandlers } from './callback-handlers.js';
import { createInjector, GrpcProtocol } from './grpc-protocol.js';
import { ServedCall } from './served-call.js';
import { runsOf, ServerRuns } from './server-runs.js';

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
    const served = current && new ServedCall(current.serving, method, wire, current.protocol.arrival);
    if (!served) return own.reduce((call, next) => next(method, call), new grpc.ServerInterceptingCall(wire));
    for (const interceptor of own) served.addGate(interceptor(method, served.lastGate));
    return served.besideHandler();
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
}

/**
 * Serves a server from `createGrpcServer` until `ctx` drains; see ServeOptions.
 * A call that the server cancels, or that fails with `untilDrain`'s error, ends with UNAVAILABLE. On a drain, so do
 * health Watch and reflection streams. `server.tryShutdown()` drains it, and `server.forceShutdown()` cancels it.
 * To serve one server on several addresses, call this once for each.
 */
export async function serveGrpc(ctx: Context, server: grpc.Server, options: ServeGrpcOptions): Promise<void> {
  const call = 'serveGrpc(ctx, server, options)';
  checkContext(call, ctx);
  const runs = runsOf(call, server);
  checkServeOptions(call, ctx, options, ['credentials']);
  const listen = (options as ServeOptions | undefined)?.listen;
  if (!isObject(listen)) {
    const advice = ' serveGrpc listens by itself, in place of bindAsync.';
    refuse(call, 'listen must be an object like { port: 50051 }', listen, TypeError, advice);
  }
  const { credentials = grpc.ServerCredentials.createInsecure() } = options;
  if (!(credentials instanceof grpc.ServerCredentials)) {
    refuse(call, 'credentials must be grpc.ServerCredentials', credentials);
  }
  // A second port 0 is another address, but only for a caller who can learn which.
  const isNewPort = listen.port === 0 && options.onListening !== undefined;
  if (!isNewPort && runs.listensOn(listen)) throw new Error(`${call}: this server is being served already there.`);

  const injector = createInjector(call, server, credentials);
  const serving = new Serving(call, ctx, options);
  const run = { serving, listen, protocol: new GrpcProtocol(serving, injector) };
  runs.add(run);
  try {
    await serving.run(createServer({ noDelay: true }), run.protocol);
  } finally {
    injector.handle.destroy();
    runs.remove(run);
  }
}
