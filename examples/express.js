// Express 5. A client that hangs up aborts the upstream call, and SIGTERM lets requests in flight finish.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node examples/express.js
import { createServer } from 'node:http';
import express from 'express';
import { httpHandler, serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';

const { HOST = '127.0.0.1', PORT = '8080', UPSTREAM = 'http://127.0.0.1:9000' } = process.env;

const routes = express();

// httpHandler passes the request's context, and keeps the end of that context from Express's error handler.
routes.get(
  '/',
  httpHandler(async (ctx, request, response) => {
    const upstream = await fetch(UPSTREAM, { signal: ctx.signal });
    response.type('text').send(await upstream.text());
  }),
);

await main((_, app) => {
  app.service('http', (ctx) =>
    serveHttp(ctx, createServer(routes), {
      listen: { host: HOST, port: Number(PORT) },
      timeout: 30_000,
      onListening: ({ port }) => console.log(`listening on port ${port}`),
    }),
  );
});
