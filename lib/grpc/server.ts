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

/**
 * An ordinary grpc.Server, with the interceptor that gives every call a context under `serveGrpc`.
 *
 * Your interceptors get exactly one `sendStatus` for each call: CANCELLED if the caller left, DEADLINE_EXCEEDED if its
 * time ran out, and UNAVAILABLE only if the server was the cause. If a call ends before its metadata has reached an
 * interceptor, that one gets only `onCancel`.
 */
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
  /**
   * Chooses the status for an error that would be UNKNOWN, which then does not go to `onError`.
   *
   * It also sees what a callback handler throws, and what that calls back with or emits that has no numeric `code`.
   */
  toStatus?: ((error: unknown, ctx: Context) => StatusError | undefined) | undefined;
}

/**
 * Serves a server from `createGrpcServer` until `ctx` drains; see ServeOptions.
 * A call that the server cancels, or that fails with `untilDrain`'s error, ends with UNAVAILABLE. On a drain, so do
 * health Watch and reflection streams. `server.tryShutdown()` drains it, and `server.forceShutdown()` cancels it.
 * To serve one server on several addresses, call this once for each.
 *
 * - Do not call `bindAsync`. `server.unbind(address)` drains the `serveGrpc` on that address, which then resolves, so
 *   run that one as a session. `server.drain(address, ms)` sends the present connections away, cuts them after `ms`,
 *   and goes on listening. Both warn of an address that is not served.
 * - A `forceShutdown()` that cuts a call during a stop fails that stop. So does a call that loses its connection in a
 *   drain, but not one that its caller cancels.
 * - A client resets a call slightly before its deadline, so a reset within 50 ms plus 1% of the timeout counts as the
 *   deadline.
 * - Once a callback handler's call has ended, a stop waits up to 5 s for its promise and the async listeners of its
 *   requests, or else until it responds or ends its stream.
 * - A client that has stopped reading holds a stop until the grace is spent. One that keeps an upload open after its
 *   answer gets up to 5 s to read the status.
 * - Every connection gets GOAWAY. For a bare grpc-js client that has pinged, it is held back until the client's calls
 *   end or it makes another. That one is refused unprocessed, and grpc-js sends it again, once, unless its retries are
 *   off or it has outgrown their buffer of 1 MiB. The client's next ping then drops its calls.
 */
export function serveGrpc(ctx: Context, server: grpc.Server, options: OnPort<ServeGrpcOptions>): Promise<void>;
/** The same on any address, such as a Unix socket. */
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
