// A WebSocket server on ws. Each message is an order, and its answer is the receipt. On Ctrl-C or SIGTERM it answers
// the orders that it has received, and then asks each client to reconnect.
//
//   PORT=8080 UPSTREAM=http://127.0.0.1:9000 node --import tsx examples/websocket.ts
//
// Neither browsers nor ws reconnect by themselves. `hasRead` costs a round trip for each message. For work that should
// end with its socket, use `requestContext` on the second argument of the 'connection' listener in place of a session.
import { randomUUID } from 'node:crypto';
import { on } from 'node:events';
import { createServer } from 'node:http';
import { type Context, wait } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { type WebSocket, WebSocketServer } from 'ws';
import { charge, closeDatabase, serveOptions } from './orders.js';

const INTERNAL_ERROR = 1011;
const SERVICE_RESTART = 1012;
/** How long a client that has all its receipts may take to confirm that it is leaving. */
const PATIENCE = Number(process.env.PATIENCE ?? 1000);

async function answerOrders(ctx: Context, socket: WebSocket): Promise<void> {
  try {
    // A drain ends this loop after the messages that came before it. Later ones get no receipt, and are sent again.
    for await (const [order] of on(socket, 'message', { signal: ctx.untilDrain.signal, close: ['close'] })) {
      socket.send(await charge(ctx, String(order)));
      await wait(ctx, hasRead(socket));
    }
  } finally {
    sendAway(socket, ctx.draining ? SERVICE_RESTART : INTERNAL_ERROR);
  }
}

/** Resolves when the client has read all that was sent before, or has gone. Every client answers a ping by itself. */
function hasRead(socket: WebSocket): Promise<void> {
  return new Promise((resolve) => {
    if (socket.readyState === socket.CLOSED) return resolve();
    // A client may also send a pong that nobody asked for.
    const token = randomUUID();
    const onPong = (data: Buffer): void => {
      if (data.toString() !== token) return;
      socket.off('pong', onPong).off('close', resolve);
      resolve();
    };
    socket.on('pong', onPong).once('close', resolve).ping(token);
  });
}

/** ws waits 30 s for the peer's own close frame, so one sleeping peer would spend the whole grace. */
function sendAway(socket: WebSocket, code: number): void {
  if (socket.readyState === socket.CLOSED) return;
  socket.close(code);
  const timer = setTimeout(() => {
    console.warn('cutting a client that did not answer');
    socket.terminate();
  }, PATIENCE);
  socket.once('close', () => clearTimeout(timer));
}

await main((_ctx, app) => {
  app.defer('database', closeDatabase);

  const server = createServer((_request, response) => response.writeHead(426).end());
  new WebSocketServer({ server }).on('connection', (socket) => {
    // ws closes a socket that breaks the protocol. Without a listener, its error would also stop the program.
    socket.on('error', () => {});
    // Unlike the request's context, a session's does not end when the client hangs up in the middle of an order.
    void app.session('client', (ctx) => answerOrders(ctx, socket));
  });
  app.service('http', (ctx) => serveHttp(ctx, server, serveOptions));
});
