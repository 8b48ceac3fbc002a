import type { Server, Socket } from 'node:net';
import { patch } from '../../base/patch.js';
import type { Tally } from '../../base/tally.js';
import type { Context } from '../../index.js';
import { serveTcp } from '../../net/index.js';
import { holdWithOverlap } from '../shared/holds.js';
import { holdIn, type Origin } from './handlers.js';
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
  const ofEvents: Origin = { ctx, answers: 'either', hold: (name) => holdWithOverlap(ctx, name) };

  const isDraining = (): boolean => ctx.draining;

  async function keepOpen(ctx: Context, socket: Socket): Promise<void> {
    const connection = ctx.withCancel();
    // Nest unsubscribes in its own listener, and the context has to be done by then.
    socket.prependListener('error', () => connection.cancel('disconnected'));
    connections.set(socket, {
      ctx: connection,
      answers: 'either',
      hold: (name) => holdIn(requestsInHand, connection, name),
      isRefusing: isDraining,
    });
    await ctx.untilDrain.done;
    if (!ctx.err) await Promise.race([requestsInHand.empty(), ctx.done]);
    connection.cancel('finished');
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
