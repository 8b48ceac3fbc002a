import { type Server, Socket } from 'node:net';
import { patch } from '../../base/patch.js';
import { Tally } from '../../base/tally.js';
import type { Context } from '../../index.js';
import { serveTcp } from '../../net/index.js';
import { activeHandles } from '../../node-internals/process.js';
import { serverOf } from '../../node-internals/servers.js';
import { type Origin, originOfMessages } from './handlers.js';
import type { Transport, WindDown } from './nest-internals.js';

interface TcpContext {
  getSocketRef?(): { socket: Socket };
}

/**
 * @internal Serves the transport's own server with `serveTcp`, which closes each connection once its replies are delivered.
 * A request that comes after the drain is refused, and its caller is told. An event is always handled, and outlives its
 * connection, since nobody would send it again.
 */
export function adoptTcpTransport(
  ctx: Context,
  transport: Transport,
  requestsInHand: Tally,
): { windDown: WindDown; originOf: (args: unknown[]) => Origin | undefined } {
  const server = transport.server as Server;
  const connections = new WeakMap<object, Origin>();
  const events = noteEvents(transport);
  const ofEvents = originOfMessages(ctx, new Tally(), () => ctx.err !== undefined);
  const isDraining = (): boolean => ctx.draining;

  async function keepOpen(ctx: Context, socket: Socket): Promise<void> {
    const connection = ctx.withCancel();
    // Nest unsubscribes in its own listener, and the context has to be done by then.
    socket.prependListener('error', () => connection.cancel('disconnected'));
    connections.set(socket, originOfMessages(connection, requestsInHand, isDraining));
    await ctx.untilDrain.done;
    if (!ctx.err) await Promise.race([requestsInHand.empty(), ctx.done]);
    connection.cancel('finished');
  }

  /** `serveTcp` never sees a connection from before it, and would wait for ever for that to close. */
  async function adoptEarlier(socket: Socket): Promise<void> {
    const own = ctx.withCancel();
    socket.prependListener('close', () => own.cancel('disconnected'));
    await keepOpen(own, socket);
    own.cancel();
    socket.destroySoon();
  }
  for (const handle of server.listening ? activeHandles() : []) {
    if (handle instanceof Socket && serverOf(handle) === server) void adoptEarlier(handle);
  }

  let served: Promise<void> | undefined;
  const serve = (): void => void (served = serveTcp(ctx, server, keepOpen));
  if (server.listening) serve();
  else server.once('listening', serve);
  // Nest would take the server's close for a fault, and listen again.
  ctx.untilDrain.onDone(() => (transport.retryAttemptsCount = Infinity));

  return {
    windDown: async () => served,
    originOf([, message]) {
      if (events.has(message as object)) return ofEvents;
      const socket = (message as TcpContext | undefined)?.getSocketRef?.().socket;
      return socket && connections.get(socket);
    },
  };
}

/** Gives the set of the `TcpContext`s of messages that expect no reply. A handler of either kind may get those. */
function noteEvents(transport: Transport): WeakSet<object> {
  const events = new WeakSet<object>();
  patch(transport, 'handleEvent', (handleEvent, args: [pattern: unknown, packet: unknown, message: object]) => {
    events.add(args[2]);
    return handleEvent(...args);
  });
  // Later releases of Nest 12 take another way for a handler that could reply.
  patch(
    transport,
    'dispatchMessage',
    (dispatch, args: [unknown, packet: { id?: unknown }, unknown, message: object]) => {
      if (args[1].id === undefined) events.add(args[3]);
      return dispatch(...args);
    },
  );
  return events;
}
