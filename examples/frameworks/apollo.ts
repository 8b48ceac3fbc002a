// Apollo Server 5, on Express.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/frameworks/apollo.ts
//   curl --json '{ "query": "{ price }" }' 127.0.0.1:8080/graphql
//
// - Leave out `startStandaloneServer` and `ApolloServerPluginDrainHttpServer`, since `serveHttp` does their job.
// - A deadline in one resolver makes the whole answer a 504. To send partial data with a 200, do not set the status.
// - When a non-null field fails, GraphQL answers without waiting for its siblings. If one must finish, run it in a
//   `step`.
// - Dispose of a graphql-ws server from `ctx.untilDrain.onDone`, or its sockets hold the stop.

/* eslint-disable @typescript-eslint/require-await -- Apollo's types demand a promise from every hook. */
import { createServer } from 'node:http';
import { ApolloServer, type ApolloServerPlugin } from '@apollo/server';
import { ApolloServerPluginUsageReportingDisabled } from '@apollo/server/plugin/disabled';
import { expressMiddleware } from '@as-integrations/express5';
import express from 'express';
import type { Context } from 'stoptree';
import { httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, order, price, serveOptions, TENANT } from './shop.js';

interface ContextValue {
  ctx: Context;
}

const handleErrors: ApolloServerPlugin<ContextValue> = {
  requestDidStart: async () => ({
    async didEncounterErrors({ contextValue, errors, response }) {
      for (const error of errors) {
        const status = httpStatus(contextValue.ctx, error.originalError);
        if (status) response.http.status = status;
        else console.error(error);
      }
    },
  }),
};

const announceClose: ApolloServerPlugin = {
  serverWillStart: async () => ({ serverWillStop: async () => console.log('framework closed') }),
};

const apollo = new ApolloServer<ContextValue>({
  typeDefs: 'type Query { price: String } type Mutation { order: String }',
  resolvers: {
    Query: { price: (_parent, _args, { ctx }) => price(ctx) },
    Mutation: { order: () => order() },
  },
  plugins: [handleErrors, announceClose, ApolloServerPluginUsageReportingDisabled()],
  // Apollo's own handler would stop it under the requests in flight, and then send the signal a second time.
  stopOnTerminationSignals: false,
});

await main(async (_, app) => {
  app.defer('database', closeDatabase);
  await apollo.start();
  app.defer('apollo', () => apollo.stop());

  const routes = express();
  routes.use((request, _, next) => {
    const tenant = request.get('x-tenant');
    if (tenant) setRequestContext(request, requestContext(request).withValue(TENANT, tenant));
    next();
  });

  const graphql = expressMiddleware(apollo, { context: async ({ req }) => ({ ctx: requestContext(req) }) });
  routes.use('/graphql', express.json(), graphql);

  app.service('http', (ctx) => serveHttp(ctx, createServer(routes), serveOptions));
});
