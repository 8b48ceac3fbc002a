import { on, once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { requestContext, serveHttp } from 'stoptree/http';
import { acceptedPeer, startServing } from './sockets.js';
import { afterSpec } from './teardown.js';
import { cert, key } from './tls.js';

/** Every kind of server that speaks HTTP/1.1, and what its client needs. */
export const HTTP1_SERVERS = {
  'HTTP/1.1': { create: (listener) => http.createServer(listener) },
  HTTPS: { create: (listener) => https.createServer({ cert, key }, listener), client: { secure: true } },
  "HTTP/2's fallback to HTTP/1.1": {
    create: (listener) => http2.createSecureServer({ cert, key, allowHTTP1: true }, listener),
    client: { secure: true, ALPNProtocols: ['http/1.1'] },
  },
};

export const HTTP2_SERVERS = {
  h2c: { create: (listener) => http2.createServer(listener), scheme: 'http' },
  'HTTP/2 over TLS': { create: (listener) => http2.createSecureServer({ cert, key }, listener), scheme: 'https' },
};

export function startHttp(server, options) {
  return startServing((ctx, all) => serveHttp(ctx, server, all), options);
}

/**
 * Serves a server of one of the kinds above. Without a `listener` the spec answers, and `nextRequest` hands it each
 * request in turn. Node's own idle timeout is off, so that only stoptree can end a connection.
 */
export async function startKind(kind, { listener, ...options } = {}) {
  const server = Object.assign(kind.create(listener), { keepAliveTimeout: 0 });
  const requests = on(server, 'request');
  return {
    ...(await startHttp(server, options)),
    server,
    connect: (more) =>
      kind.scheme ? connectSession(server, kind, more) : acceptedPeer(server, { ...kind.client, ...more }),
    nextRequest: async () => {
      const [request, response] = (await requests.next()).value;
      return { request, response, ctx: requestContext(request) };
    },
  };
}

export const startHttp1 = (options) => startKind(HTTP1_SERVERS['HTTP/1.1'], options);

/** The bytes of a request's head. */
export function head(line = 'GET /', ...headers) {
  return [`${line} HTTP/1.1`, 'Host: localhost', ...headers, '', ''].join('\r\n');
}

/** The answers in what a raw client has read. No body may look like a status line. */
export function answersIn(text) {
  return Array.from(text.matchAll(/HTTP\/1\.1 (\d+)(.*?)\r\n\r\n(.*?)(?=HTTP\/1\.1 |$)/gs), (match) => ({
    status: Number(match[1]),
    connection: Array.from(match[2].matchAll(/^connection: (.*)$/gim), (header) => header[1]).join(),
    body: match[3],
  }));
}

async function connectSession(server, { scheme }, options) {
  const accepted = once(server, 'session');
  const session = http2.connect(`${scheme}://127.0.0.1:${server.address().port}`, { ca: cert, ...options });
  afterSpec(() => session.destroy());
  session.on('error', () => {});
  await Promise.all([accepted, once(session, 'remoteSettings'), once(session, 'localSettings')]);
  return session;
}

/** Resolves when an HTTP/2 client's stream has closed, with what it got and the code that it was closed with. */
export function outcomeOf(stream) {
  const outcome = { status: undefined, body: '' };
  stream.on('response', (headers) => (outcome.status = headers[':status']));
  stream.on('data', (chunk) => (outcome.body += chunk)).on('error', () => {});
  return new Promise((resolve) => stream.on('close', () => resolve({ ...outcome, code: stream.rstCode })));
}
