// Hono 4, on its Node server.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/hono.ts
//
// - Hono handles an error before `await next()` returns, so a `catch` in middleware never sees it. The glue is in
//   `onError`.
// - `c.req.raw.signal` aborts at a hang-up, but knows no deadline. Use the context's signal.
// - Under `hono.request()` in a test there is no `c.env`. Pass `{ incoming: {} }` as its third argument, and give
//   `requestContext` a fallback.
import { createServer } from 'node:http';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

const hono = new Hono<{ Bindings: HttpBindings }>();

hono.use(async (c, next) => {
  const tenant = c.req.header('x-tenant');
  if (tenant) setRequestContext(c.env.incoming, requestContext(c.env.incoming).withValue(TENANT, tenant));
  await next();
});

hono.get('/price', async (c) => c.text(await price(requestContext(c.env.incoming))));
hono.post('/order', async (c) => c.text(await order()));

hono.onError((error, c) => {
  const status = httpStatus(requestContext(c.env.incoming), error);
  if (status) return c.body(null, status);

  // onError replaces Hono's own handler, so the rest does that one's job.
  if (error instanceof HTTPException) return error.getResponse();
  console.error(error);
  return c.text('Internal Server Error', 500);
});

// eslint-disable-next-line @typescript-eslint/no-misused-promises -- serveHttp waits for the listener's promise.
const server = createServer(getRequestListener(hono.fetch));

await main((_, app) => {
  app.defer('database', closeDatabase);
  app.service('http', (ctx) => serveHttp(ctx, server, serveOptions));
});
