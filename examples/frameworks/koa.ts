// Koa 3. Koa calls its own object ctx too, so here that one is `exchange`.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/koa.ts
//
// Put the first middleware before the routes, and after any of yours that logs errors. If you stream bodies, skip
// ERR_STREAM_PREMATURE_CLOSE in the 'error' listener too, and end an endless one under `untilDrain`.
import { createServer } from 'node:http';
import Koa from 'koa';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

const koa = new Koa();

koa.use(async (exchange, next) => {
  await next().catch((error: unknown) => {
    const status = httpStatus(requestContext(exchange.req), error);
    if (!status) throw error;
    exchange.status = status;
  });
});

// Koa would log the socket's ECONNRESET when a client hangs up with a reset.
koa.on('error', (error: Error, exchange: Koa.Context) => {
  if (error !== exchange.req.socket.errored) koa.onerror(error);
});

koa.use(async (exchange, next) => {
  const tenant = exchange.get('x-tenant');
  if (tenant) setRequestContext(exchange.req, requestContext(exchange.req).withValue(TENANT, tenant));
  await next();
});

koa.use(async (exchange) => {
  const route = `${exchange.method} ${exchange.path}`;
  if (route === 'GET /price') exchange.body = await price(requestContext(exchange.req));
  if (route === 'POST /order') exchange.body = await order();
});

// eslint-disable-next-line @typescript-eslint/no-misused-promises -- serveHttp waits for the listener's promise.
const server = createServer(koa.callback());

await main((_, app) => {
  app.defer('database', closeDatabase);
  app.service('http', (ctx) => serveHttp(ctx, server, serveOptions));
});
