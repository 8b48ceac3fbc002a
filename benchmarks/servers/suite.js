import pg from 'pg';
import { startPostgres } from '../../spec/interop/postgres/servers.js';
import { runTeardowns } from '../../spec/support/teardown.js';
import { startServer } from '../support/processes.js';
import { compare } from './compare.js';
import { sendGrpc, sendHttp } from './h2load.js';
import { createOrders, ORDER } from './orders.js';

export function http() {
  return compare('http-server.js', sendHttp, 'Bare node:http', {
    'The floor': 'floor',
    '`serveHttp` with a plain listener': 'plain',
    'The same, returning a promise but not async': 'notAsync',
    '`httpHandler` with `timeout`': 'httpHandler',
    'The same, with one `step`': 'step',
    'The same, reading `ctx.signal`': 'signal',
    'By hand: a controller and a timer': 'byHand',
    'The same, also aborted after the answer': 'byHandAborting',
  });
}

/** It needs Debian's postgresql, and starts it itself. */
export async function express() {
  const send = (port, count) => sendHttp(port, count, { path: `/orders/${ORDER.id}`, body: JSON.stringify(ORDER) });
  const upstream = await startServer(new URL('orders-server.js', import.meta.url));
  try {
    const { url } = await startPostgres();
    await createOrders(new pg.Client(url));
    await compare('express-query-server.js', send, 'Bare Express, with `pool.query`', { '`query`': 'stoptree' }, url);
    const subjects = {
      '`fetch` with `ctx.signal`': 'stoptree',
      'By hand: a controller and a timer': 'byHand',
      'The same, also aborted after the answer': 'byHandAborting',
    };
    await compare('express-fetch-server.js', send, 'Bare Express, with `fetch` and no signal', subjects, upstream.port);
  } finally {
    upstream.kill('SIGKILL');
    await runTeardowns();
  }
}

export function fastify() {
  return compare('fastify-server.js', sendHttp, 'Bare Fastify', { '`contextPlugin` with `timeout`': 'stoptree' });
}

export function grpc() {
  return compare('grpc-server.js', sendGrpc, 'Bare grpc-js', { '`addService`': 'stoptree' });
}
