// Koa 3. A client that hangs up aborts the upstream call, and SIGTERM lets requests in flight finish.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node examples/koa.js
import { createServer } from 'node:http';
import Koa from 'koa';
import { endedBy } from 'stoptree';
import { requestContext, serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';

const { HOST = '127.0.0.1', PORT = '8080', UPSTREAM = 'http://127.0.0.1:9000' } = process.env;

const koa = new Koa();

// Koa calls its own object ctx too. Here that is `exchange`.
koa.use(async (exchange, next) => {
  const ctx = (exchange.state.ctx = requestContext(exchange.req));
  try {
    await next();
  } catch (error) {
    if (!endedBy(ctx, error)) throw error;
    exchange.status = ctx.err?.code === 'DEADLINE_EXCEEDED' ? 504 : 503;
  }
});

koa.use(async (exchange) => {
  const upstream = await fetch(UPSTREAM, { signal: exchange.state.ctx.signal });
  exchange.body = await upstream.text();
});

await main((_, app) => {
  const listener = koa.callback();
  const server = createServer((request, response) => void listener(request, response));
  app.service('http', (ctx) =>
    serveHttp(ctx, server, {
      listen: { host: HOST, port: Number(PORT) },
      timeout: 30_000,
      onListening: ({ port }) => console.log(`listening on port ${port}`),
    }),
  );
});
