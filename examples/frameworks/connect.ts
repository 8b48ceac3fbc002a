// Connect 2. The caller's timeout becomes the deadline of the request's context.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/connect.ts
//   curl --json '{}' -H 'connect-timeout-ms: 500' 127.0.0.1:8080/shop.ShopService/Price
//
// An interceptor that logs failures goes before `statusOfEnd`, where the end of a context has become a ConnectError.
import { createServer } from 'node:http';
import { Code, ConnectError, createContextKey, createContextValues, type Interceptor } from '@connectrpc/connect';
import { connectNodeAdapter } from '@connectrpc/connect-node';
import { background } from 'stoptree';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { ShopService } from './connect-service.js';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

const CONTEXT = createContextKey(background);

const statusOfEnd: Interceptor = (next) => (request) => {
  const ctx = request.contextValues.get(CONTEXT);
  return next(request).catch((error: unknown) => {
    const status = httpStatus(ctx, error);
    throw status ? ConnectError.from(String(error), status === 504 ? Code.DeadlineExceeded : Code.Unavailable) : error;
  });
};

const logFailures: Interceptor = (next) => (request) =>
  next(request).catch((error: unknown) => {
    if (!(error instanceof ConnectError)) console.error(error);
    throw error;
  });

const listener = connectNodeAdapter({
  routes: (router) =>
    router.service(ShopService, {
      price: async (_, { values }) => ({ value: await price(values.get(CONTEXT)) }),
      order: async () => ({ value: await order() }),
    }),
  interceptors: [logFailures, statusOfEnd],
  contextValues: (request) => createContextValues().set(CONTEXT, requestContext(request)),
});

const server = createServer((request, response) => {
  const tenant = request.headers['x-tenant']?.toString();
  if (tenant) setRequestContext(request, requestContext(request).withValue(TENANT, tenant));
  listener(request, response);
});

await main((_, app) => {
  app.defer('database', closeDatabase);
  app.service('http', (ctx) => serveHttp(ctx, server, { ...serveOptions, callerTimeout: true }));
});
