import { createServer } from 'node:http';
import { background } from 'stoptree';
import { requestContext, serveHttp } from 'stoptree/http';
import { announce } from '../support/processes.js';

const listen = { host: '127.0.0.1', port: 0 };

if (process.argv[2] === 'bare') {
  const server = createServer((request, response) => response.end('hello'));
  server.listen(listen, () => announce(server.address()));
} else {
  const server = createServer((request, response) => response.end(requestContext(request).draining ? 'bye' : 'hello'));
  await serveHttp(background.withCancel(), server, { listen, onListening: announce });
}
