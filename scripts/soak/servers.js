import { createServer } from 'node:http';
import { sleep } from 'stoptree';
import { addService, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { httpHandler, serveHttp } from 'stoptree/http';
import { Echo } from '../../spec/fixtures/grpc/echo.js';

/** Starts an HTTP server, another whose requests time out, and a gRPC server. Asked to 'hang', a handler does. */
export async function startServers(root) {
  const failures = [];
  const ports = {};
  const running = [];
  const start = (name, serve, server, options) =>
    new Promise((resolve, reject) => {
      const onListening = ({ port }) => resolve((ports[name] = port));
      const onError = (error) => failures.push(error);
      const served = serve(root, server, { listen: { host: '127.0.0.1', port: 0 }, onListening, onError, ...options });
      running.push(served.catch(reject));
    });

  await start('http', serveHttp, createHttpServer(), { timeout: 60_000 });
  await start('impatientHttp', serveHttp, createHttpServer(), { timeout: 2 });
  await start('grpc', serveGrpc, createEchoServer());
  return { ports, failures, stopped: Promise.all(running) };
}

const answerHttp = httpHandler(async (ctx, request, response) => {
  ctx.signal.addEventListener('abort', () => {});
  if (request.url === '/begin') response.write('begun');
  if (request.url !== '/') await sleep(ctx, Infinity);
  response.end('hello');
});

/** With Node's 5 s, a busy machine lets a server close an idle connection just as its client reuses it. */
function createHttpServer() {
  return createServer({ keepAliveTimeout: 600_000 }, answerHttp);
}

function createEchoServer() {
  const server = createGrpcServer();
  addService(server, Echo.service, {
    async unary(ctx, request) {
      if (request.text === 'hang') await ctx.done;
      return request;
    },
    async *serverStream(ctx, request) {
      yield request;
      if (request.text === 'hang') await sleep(ctx, Infinity);
    },
    bidi: (_, requests) => requests,
  });
  return server;
}
