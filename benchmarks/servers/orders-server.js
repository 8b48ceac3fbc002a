// The service that express-fetch-server.js calls. Its own time is not measured.
import { createServer } from 'node:http';
import { announce } from '../support/processes.js';
import { ORDER } from './orders.js';
import { LISTEN } from './serve.js';

const body = JSON.stringify(ORDER);
const server = createServer((request, response) => response.setHeader('content-type', 'application/json').end(body));
// Its callers take turns, and must find their connections still open.
server.keepAliveTimeout = 60_000;
server.listen(LISTEN, () => announce(server.address()));
