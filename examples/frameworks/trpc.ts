// tRPC 11, on its standalone server. tRPC's `ctx` is its own object, and `ctx.context` is the request's context.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/trpc.ts
//
// Build every procedure on `procedure`. `onError` also hears GATEWAY_TIMEOUT and SERVICE_UNAVAILABLE, so this one logs
// only INTERNAL_SERVER_ERROR. End a subscription under `untilDrain`.
import { initTRPC, TRPCError } from '@trpc/server';
import { createHTTPServer } from '@trpc/server/adapters/standalone';
import type { Context } from 'stoptree';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

const t = initTRPC.context<{ context: Context }>().create();

const procedure = t.procedure.use(async ({ ctx, next }) => {
  const result = await next();
  const status = result.ok ? undefined : httpStatus(ctx.context, result.error.cause);
  if (status) throw new TRPCError({ code: status === 504 ? 'GATEWAY_TIMEOUT' : 'SERVICE_UNAVAILABLE' });
  return result;
});

const server = createHTTPServer({
  router: t.router({
    price: procedure.query(({ ctx }) => price(ctx.context)),
    order: procedure.mutation(() => order()),
  }),
  middleware(request, _, next) {
    const tenant = request.headers['x-tenant']?.toString();
    if (tenant) setRequestContext(request, requestContext(request).withValue(TENANT, tenant));
    next();
  },
  createContext: ({ req }) => ({ context: requestContext(req) }),
  onError({ error }) {
    if (error.code === 'INTERNAL_SERVER_ERROR') console.error(error);
  },
});

await main((_, app) => {
  app.defer('database', closeDatabase);
  app.service('http', (ctx) => serveHttp(ctx, server, serveOptions));
});
