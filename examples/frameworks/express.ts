// Express 5.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/express.ts
import { createServer } from 'node:http';
import express, { type NextFunction, type Request, type Response } from 'express';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

const routes = express();

routes.use((request, _, next) => {
  const tenant = request.get('x-tenant');
  if (tenant) setRequestContext(request, requestContext(request).withValue(TENANT, tenant));
  next();
});

routes.get('/price', async (request, response) => response.type('text').send(await price(requestContext(request))));
routes.post('/order', async (_, response) => response.type('text').send(await order()));

routes.use((error: unknown, request: Request, response: Response, next: NextFunction) => {
  const status = httpStatus(requestContext(request), error);
  if (!status) next(error);
  else if (!response.headersSent) response.sendStatus(status);
  else if (!response.writableEnded) response.destroy();
});

await main((_, app) => {
  app.defer('database', closeDatabase);
  app.service('http', (ctx) => serveHttp(ctx, createServer(routes), serveOptions));
});
