// A server of the protocol in the first argument, bare or served.
import http from 'node:http';
import net from 'node:net';
import { httpHandler, serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { read } from 'stoptree/stream';
import { LISTEN, serveUnderMain } from '../servers/serve.js';
import { announce } from '../support/processes.js';

const [protocol, kind] = process.argv.slice(2);
const HTTP_OPTIONS = { keepAliveTimeout: 0 };

function bare(server) {
  server.listen(LISTEN, () => announce(server.address()));
}

async function answerOnce(ctx, socket) {
  await read(ctx, socket);
  socket.write('hello');
}

const servers = {
  TCP: {
    bare: () => bare(net.createServer((socket) => socket.once('data', () => socket.end('hello')))),
    served: () => serveUnderMain((ctx, options) => serveTcp(ctx, net.createServer(), answerOnce, options)),
  },
  HTTP: {
    bare: () => bare(http.createServer(HTTP_OPTIONS, (request, response) => response.end('hello'))),
    served() {
      const handler = httpHandler((ctx, request, response) => Promise.resolve(response.end('hello')));
      serveUnderMain((ctx, options) => serveHttp(ctx, http.createServer(HTTP_OPTIONS, handler), options));
    },
  },
};

servers[protocol][kind]();
