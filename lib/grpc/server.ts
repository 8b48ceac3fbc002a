import { createServer, type ListenOptions, type Socket } from 'node:net';
import * as grpc from '@grpc/grpc-js';
import { checkOptions, isObject, refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import type { Connection } from '../net/connection.js';
import { checkServeOptions, type ServeOptions } from '../net/options.js';
import { Serving } from '../net/serving.js';
import { turns } from '../net/turns.js';
import { ignore } from '../tasks/task.js';
import { type GrpcServing, interceptCall } from './call.js';

const SLOT = Symbol.for('stoptree.grpc');

/** @internal */
export interface Slot {
  current?: GrpcServing | undefined;
}

/** An ordinary grpc.Server, with the interceptor that gives every call a context under `serveGrpc`. */
export function createGrpcServer(options?: grpc.ServerOptions): grpc.Server {
  checkOptions('createGrpcServer(options)', options);
  const slot: Slot = {};
  const giveContext: grpc.ServerInterceptor = (method, wire) =>
    slot.current ? interceptCall(slot.current, method, wire) : new grpc.ServerInterceptingCall(wire);
  // Last, because the context travels on the Metadata object, which an interceptor may replace.
  const server = new grpc.Server({ ...options, interceptors: [...(options?.interceptors ?? []), giveContext] });
  return Object.defineProperty(server, SLOT, { value: slot });
}

/** @internal */
export function slotOf(call: string, server: grpc.Server): Slot {
  const slot = (server as { [SLOT]?: Slot } | undefined)?.[SLOT];
  return slot ?? refuse(call, 'server must come from createGrpcServer', server);
}

/**
 * Serves a server from `createGrpcServer` until `ctx` drains; see ServeOptions. `credentials` default to insecure.
 * A call that the server cancels, or that fails with `untilDrain`'s error, ends with UNAVAILABLE. On a drain, so do
 * health Watch and reflection streams.
 */
export async function serveGrpc(
  ctx: Context,
  server: grpc.Server,
  options: ServeOptions & { listen: ListenOptions; credentials?: grpc.ServerCredentials | undefined },
): Promise<void> {
  const call = 'serveGrpc(ctx, server, options)';
  checkContext(call, ctx);
  const slot = slotOf(call, server);
  checkServeOptions(call, options, ['credentials']);
  const listen = (options as ServeOptions | undefined)?.listen;
  if (!isObject(listen)) refuse(call, 'listen must be an object like { port: 50051 }', listen);
  const { credentials = grpc.ServerCredentials.createInsecure() } = options;
  if (!(credentials instanceof grpc.ServerCredentials)) {
    refuse(call, 'credentials must be grpc.ServerCredentials', credentials);
  }
  if (slot.current) throw new Error(`${call}: this server is being served already.`);

  // The sockets are ours because grpc-js cannot let go of its own: tryShutdown waits for ever for a peer that does
  // not close, forceShutdown does nothing with channelz off, and a failed bind is remembered for good.
  const injector = server.createConnectionInjector(credentials);
  const run: GrpcServing = { serving: new Serving(call, ctx, options), calls: new Set(), closedCalls: 0 };
  const { serving, calls } = (slot.current = run);
  try {
    await serving.run(createServer({ noDelay: true }), {
      onEvent(emit, args) {
        if (args[0] !== 'connection') return emit(...args);
        const socket = (args[1] as Socket).on('error', ignore);
        takeOver(serving.connectionOf(socket), run);
        return injector.injectConnection(socket);
      },
      // Despite its name, this sends GOAWAY and lets the open calls finish.
      onDrain: () => injector.destroy(),
    });
  } finally {
    for (const open of calls) open.cancel('disconnected');
    slot.current = undefined;
  }
}

/** grpc-js does not tell which connection a call is on, so any call keeps them all. */
function takeOver(connection: Connection, run: GrpcServing): void {
  let { closedCalls } = run;
  connection.isBusy = () => {
    // A call closes before its status has left, so a whole linger follows the last one.
    const hasClosedCall = closedCalls !== run.closedCalls;
    closedCalls = run.closedCalls;
    return run.calls.size > 0 || hasClosedCall || connection.hasHeardPeer();
  };
  connection.cut = () => void endThenCut(connection.socket);
}

/**
 * Closing with input unread resets the connection, and a grpc-js client takes a reset after GOAWAY for INTERNAL.
 * If the end of the stream gets there first, a call whose status is stuck behind its data reads as UNAVAILABLE.
 */
async function endThenCut(socket: Socket): Promise<void> {
  // Trailers take two turns to reach the socket, and so does its end to reach the peer.
  await turns(2);
  socket.end();
  await turns(2);
  socket.destroy();
}
