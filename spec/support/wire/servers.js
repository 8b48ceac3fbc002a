// Each kind of server twice: under stoptree, and as the same program without it. Both answer a scenario's requests.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { addService, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { httpHandler, serveHttp } from 'stoptree/http';
import { turn } from '../promises.js';
import { LOOPBACK, outlastLinger } from '../sockets.js';
import { cert, key } from '../tls.js';
import { Http1Client } from './http1-client.js';
import { grpcMessage, Http2Client } from './http2-client.js';

const asIs = (bytes) => bytes;
const grpcMethod = (name, requestStream, responseStream) => ({
  path: `/test.Wire/${name}`,
  requestStream,
  responseStream,
  requestDeserialize: asIs,
  responseSerialize: asIs,
});
const WIRE = {
  unary: grpcMethod('unary', false, false),
  serverStream: grpcMethod('serverStream', false, true),
  clientStream: grpcMethod('clientStream', true, false),
  bidi: grpcMethod('bidi', true, true),
};

const bodyOf = ({ size }, index) => String(index).repeat(size);

async function work({ turns }) {
  for (let done = 0; done < turns; done++) await turn();
}

/** A front server waits for a connection's first bytes and hands it on, so that they are all read in one tick. */
async function serveBehindFront(ctx, server, { listen, onListening, ...options }) {
  const waiting = new Set();
  const front = net.createServer({ allowHalfOpen: server.allowHalfOpen }, (socket) => {
    waiting.add(socket.on('error', () => {}));
    socket.once('readable', () => waiting.delete(socket) && server.emit('connection', socket));
  });
  const served = serveHttp(ctx, server, options);
  await once(front.listen(listen), 'listening');
  ctx.untilDrain.onDone(() => {
    front.close();
    for (const socket of waiting) socket.destroy();
    waiting.clear();
  });
  onListening(front.address());
  await served;
}

/** `log.dispatched` gets the index of each request that reaches the handler. */
function httpKind(create, Client, alpn) {
  const listenerFor =
    ({ requests }, log) =>
    async (request, response) => {
      const index = Number(request.url.slice(1));
      const plan = requests[index];
      log.dispatched.push(index);
      if (plan.waitsForUpload) await new Promise((resolve) => request.on('end', resolve).on('close', resolve).resume());
      if (plan.turns > 0) await work(plan);
      // Node throws at an answer to a stream that has been reset.
      if (response.stream?.closed) return;
      response.sendDate = false;
      response.writeHead(200, { 'content-length': plan.size, 'set-cookie': ['a=1', 'b=2'] }).end(bodyOf(plan, index));
    };
  const createFor = (listener, log) => {
    const server = Object.assign(create(listener), { httpAllowHalfOpen: true });
    // With or without stoptree, Node drops a connection if TLS delivers a pipelined request to a parser it has paused.
    const onError = (error) => {
      if (error.code === 'HPE_PAUSED') log.hasNodeFailed = true;
    };
    return server.on('secureConnection', (socket) => socket.on('error', onError));
  };
  return {
    Client,
    alpn,
    requestKinds: ['GET', 'HEAD', 'POST', 'PUT'],
    expectedBody: (plan, index) => (plan.kind === 'HEAD' ? '' : bodyOf(plan, index)),
    serve(ctx, scenario, log, options) {
      const listener = listenerFor(scenario, log);
      const handle = (_, request, response) => listener(request, response);
      const server = createFor(scenario.usesHandler ? httpHandler(handle) : listener, log);
      return scenario.hasFront ? serveBehindFront(ctx, server, options) : serveHttp(ctx, server, options);
    },
    async listenBare(scenario, log) {
      const server = createFor(listenerFor(scenario, log), log);
      await once(server.listen(LOOPBACK), 'listening');
      return { port: server.address().port, close: () => server.close() };
    },
  };
}

function grpcKind(credentials, alpn) {
  const responderFor =
    ({ requests, keepalive }, log) =>
    async (call, uploaded) => {
      const index = Number(call.metadata.get('index')[0]);
      log.dispatched.push(index);
      if (requests[index].waitsForUpload) await uploaded();
      await work(requests[index]);
      // That is time for several pings.
      if (keepalive?.length > 0) await outlastLinger();
      return Buffer.from(bodyOf(requests[index], index));
    };
  const nothing = () => {};
  const optionsFor = ({ keepalive }) => (keepalive?.includes('server') ? { 'grpc.keepalive_time_ms': 1 } : {});
  return {
    Client: Http2Client,
    alpn,
    isGrpc: true,
    requestKinds: [...Object.keys(WIRE), 'unknown'],
    expectedBody: (plan, index) => grpcMessage(bodyOf(plan, index)).toString('latin1'),
    serve(ctx, scenario, log, options) {
      const respond = responderFor(scenario, log);
      const toEnd = (requests) => async () => {
        while (!(await requests.next()).done);
      };
      const server = createGrpcServer(optionsFor(scenario));
      addService(server, WIRE, {
        unary: (_, __, call) => respond(call, nothing),
        clientStream: (_, requests, call) => respond(call, toEnd(requests)),
        async *serverStream(_, __, call) {
          yield await respond(call, nothing);
        },
        async *bidi(_, requests, call) {
          yield await respond(call, toEnd(requests));
        },
      });
      return serveGrpc(ctx, server, { ...options, credentials });
    },
    async listenBare(scenario, log) {
      const respond = responderFor(scenario, log);
      const toEnd = (call) => () => once(call.resume(), 'end');
      const stream = (call, response) => {
        call.write(response);
        call.end();
      };
      const server = new Server(optionsFor(scenario));
      server.addService(WIRE, {
        unary: (call, callback) => void respond(call, nothing).then((response) => callback(null, response)),
        clientStream: (call, callback) => void respond(call, toEnd(call)).then((response) => callback(null, response)),
        serverStream: (call) => void respond(call, nothing).then((response) => stream(call, response)),
        bidi: (call) => void respond(call, toEnd(call)).then((response) => stream(call, response)),
      });
      const port = await promisify(server.bindAsync.bind(server))(`${LOOPBACK.host}:0`, credentials);
      return { port, close: () => server.forceShutdown() };
    },
  };
}

const keyPair = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };

export const WIRE_SERVERS = {
  'HTTP/1.1': httpKind((listener) => http.createServer(listener), Http1Client),
  HTTPS: httpKind(
    (listener) => https.createServer({ cert, key, allowHalfOpen: true }, listener),
    Http1Client,
    'http/1.1',
  ),
  h2c: httpKind((listener) => http2.createServer(listener), Http2Client),
  'HTTP/2 over TLS': httpKind((listener) => http2.createSecureServer({ cert, key }, listener), Http2Client, 'h2'),
  gRPC: grpcKind(ServerCredentials.createInsecure()),
  'gRPC over TLS': grpcKind(ServerCredentials.createSsl(null, [keyPair]), 'h2'),
};
