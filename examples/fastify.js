// Fastify 5. A client that hangs up aborts the upstream call, and SIGTERM lets requests in flight finish.
//
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node examples/fastify.js
import Fastify from 'fastify';
import { background, endedBy } from 'stoptree';
import { requestContext, serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';

const { HOST = '127.0.0.1', PORT = '8080', UPSTREAM = 'http://127.0.0.1:9000' } = process.env;

const fastify = Fastify();

// The fallback is for fastify.inject(), whose requests pass through no server.
const contextOf = (request) => requestContext(request.raw, background);

fastify.get('/', async (request) => {
  const upstream = await fetch(UPSTREAM, { signal: contextOf(request).signal });
  return upstream.text();
});

fastify.setErrorHandler((error, request, reply) => {
  const ctx = contextOf(request);
  if (!endedBy(ctx, error)) throw error;
  reply.code(ctx.err?.code === 'DEADLINE_EXCEEDED' ? 504 : 503).send();
});

fastify.addHook('onClose', () => console.log('onClose hooks have run'));

await main(async (_, app) => {
  // Only fastify.close() runs the onClose hooks. Deferred, it comes after the last request.
  app.defer('fastify', () => fastify.close());
  await fastify.ready();

  // Not fastify.listen(): where localhost has two addresses, that opens a second server which serveHttp cannot see.
  app.service('http', (ctx) =>
    serveHttp(ctx, fastify.server, {
      listen: { host: HOST, port: Number(PORT) },
      timeout: 30_000,
      onListening: ({ port }) => console.log(`listening on port ${port}`),
    }),
  );
});
