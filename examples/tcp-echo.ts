// A TCP echo server that says goodbye to its clients when it is asked to stop.
//
//   PORT=7000 node --import tsx examples/tcp-echo.ts
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import type { Context } from 'stoptree';
import { serveTcp } from 'stoptree/net';
import { main } from 'stoptree/process';
import { read } from 'stoptree/stream';

const { HOST = '127.0.0.1', PORT = '7000' } = process.env;

async function echo(ctx: Context, socket: Socket): Promise<void> {
  try {
    // A drain ends the wait for more input, but not a write. `for await` would destroy the socket on the way out.
    for (let chunk; (chunk = await read<Buffer>(ctx.untilDrain, socket));) {
      if (!socket.write(chunk)) await once(socket, 'drain', { signal: ctx.signal });
    }
  } finally {
    if (ctx.draining && socket.writable) socket.write('goodbye\n');
  }
}

await main((_, app) => {
  // Half-open, so that a client which has finished sending still gets all of its echo.
  app.service('echo', (ctx) =>
    serveTcp(ctx, createServer({ allowHalfOpen: true }), echo, {
      listen: { host: HOST, port: Number(PORT) },
      onListening: ({ port }) => console.log(`listening on port ${port}`),
    }),
  );
});
