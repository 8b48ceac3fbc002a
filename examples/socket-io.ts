// A socket.io server. Each 'order' event is acknowledged with its receipt. On Ctrl-C or SIGTERM it acknowledges the
// orders that it has received, and then sends its clients away so that they reconnect.
//
//   PORT=8080 UPSTREAM=http://127.0.0.1:9000 node --import tsx examples/socket-io.ts
//
// Other routes of the same HTTP server also see the drain only after the sessions have ended. A client without
// `retries` and `ackTimeout` has its `emitWithAck` rejected at the disconnection. A polling client whose network has
// vanished, with no proxy before the server, can hold the stop until its time is spent, since the answer to its poll is
// never delivered.
import type { EventEmitter } from 'node:events';
import { createServer, type Server as HttpServer } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server, type Socket } from 'socket.io';
import { type Context, sleep, wait } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { charge, closeDatabase, serveOptions } from './orders.js';

/** How long the clients, which have all their acknowledgements by then, may take to leave. */
const PATIENCE = Number(process.env.PATIENCE ?? 1000);

/** A client may send anything, whatever its own types say. */
interface ClientEvents {
  order: (order: unknown, acknowledge?: (receipt: string) => void) => void;
}

/** The result resolves when the client has read all that was sent before it was called, or has gone. */
function followReading(connection: Socket['conn']): () => Promise<void> {
  // Every client answers each ping by itself, in order. The engine's own pings take their place in the queue too.
  const unanswered: { onAnswer?: () => void }[] = [];
  connection.on('packetCreate', ({ type }: { type: string }) => type === 'ping' && unanswered.push({}));
  connection.on('heartbeat', () => unanswered.shift()?.onAnswer?.());
  connection.once('close', () => unanswered.forEach(({ onAnswer }) => onAnswer?.()));

  return () =>
    new Promise((onAnswer) => {
      if (connection.readyState !== 'open') return onAnswer();
      // The engine has no public way to send a ping before its time.
      (connection as unknown as { sendPacket(type: string): void }).sendPacket('ping');
      unanswered[unanswered.length - 1] = { onAnswer };
    });
}

/** Follows the clients from now on, and returns the cleanup that sends them away. */
function followClients(server: HttpServer, io: Server): (ctx: Context) => Promise<void> {
  const connections = new Set<Socket['conn']>();
  const webSockets = new Set<Duplex>();
  io.engine.on('connection', (connection: Socket['conn']) => keepUntilClosed(connections, connection));
  // socket.io forgets a WebSocket once it has sent the close frame, but ws keeps it for 30 s if the peer is asleep.
  server.on('upgrade', (_request, socket) => keepUntilClosed(webSockets, socket));

  return async (ctx) => {
    const closings = [...connections, ...webSockets].map(closed);
    // After socket.disconnect() a client would not reconnect, and io.close() would drop what is still to be sent.
    for (const connection of connections) connection.close();
    await Promise.race([Promise.all(closings), sleep(ctx, PATIENCE)]);

    if (connections.size > 0 || webSockets.size > 0) console.warn('cutting the clients that did not answer');
    io.engine.close();
    for (const socket of webSockets) socket.destroy();
  };
}

function keepUntilClosed<T extends EventEmitter>(open: Set<T>, item: T): void {
  open.add(item);
  item.once('close', () => open.delete(item));
}

function closed(item: EventEmitter): Promise<void> {
  return new Promise((resolve) => item.once('close', resolve));
}

await main((ctx, app) => {
  app.defer('database', closeDatabase);

  const server = createServer((_request, response) => response.writeHead(404).end());
  const io = new Server<ClientEvents>(server, { allowRequest: (_request, answer) => answer(null, !ctx.draining) });
  io.on('connection', (socket) => {
    const hasRead = followReading(socket.conn);
    socket.on('order', (order, acknowledge) => {
      if (typeof order !== 'string' || typeof acknowledge !== 'function') return;
      // Without an acknowledgement, the client knows to send this order to the next server.
      if (ctx.draining) return;
      void app.session('order', async (ctx) => {
        acknowledge(await charge(ctx, order));
        await wait(ctx, hasRead());
      });
    });
  });

  // A long-polling client needs a new request for each acknowledgement, so the server has to outlast the sessions.
  app.service('http', (ctx) => serveHttp(ctx, server, serveOptions), { stopOn: 'cleanup' });
  app.defer('clients', followClients(server, io));
});
