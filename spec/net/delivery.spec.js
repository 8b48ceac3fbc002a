import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { expect } from 'chai';
import { createLifecycle, snapshot } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { checkedRoot } from '../support/context.js';
import { tempFolder } from '../support/files.js';
import { openRawCall, startEcho } from '../support/grpc.js';
import { head, HTTP1_SERVERS, HTTP2_SERVERS, outcomeOf, startHttp1, startKind } from '../support/http.js';
import { MEGABYTE } from '../support/memory.js';
import { deferred, hasSettled, turn } from '../support/promises.js';
import { startSlowProxy } from '../support/slow-proxy.js';
import { connectPeer, LOOPBACK, outlastLinger, SHORT_LINGER, startServing } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { cert, key } from '../support/tls.js';
import { Http2Client } from '../support/wire/http2-client.js';
import { Link } from '../support/wire/link.js';
import { WIRE_SERVERS } from '../support/wire/servers.js';

/** Small enough for the kernel to take whole, so that Node calls it written at once. */
const SIZE = MEGABYTE;
const ANSWER = Buffer.alloc(SIZE);
const linger = SHORT_LINGER;

const bodyLength = (text) => text.length - text.indexOf('\0');
const onLinux = process.platform === 'linux' ? it : it.skip;

/** Writes whenever it has read, as a client that pipelines or acknowledges does. A closed server resets it for that. */
function keepTalking(peer, text) {
  peer.socket.on('data', () => peer.socket.writable && peer.socket.write(text));
}

/** Resolves once a stop names what it waits for. */
async function waitingFor(ctx, name) {
  while (!snapshot(ctx).children.some((child) => child.name === name)) await outlastLinger();
}

describe('an answer that is on its way through a slow proxy at the drain', () => {
  for (const [name, kind] of Object.entries(HTTP1_SERVERS)) {
    it(`arrives whole over ${name}`, async () => {
      const { ctx, served, port, nextRequest } = await startKind(kind, { linger });
      const peer = await connectPeer(await startSlowProxy(port), kind.client);
      await peer.write(head());
      const exchange = await nextRequest();
      exchange.response.end(ANSWER);
      await exchange.ctx.done;
      ctx.drain();
      // A blank line before a request is allowed, and is no request.
      keepTalking(peer, '\r\n');
      expect(bodyLength(await peer.ended)).to.equal(SIZE);
      await served;
    });
  }

  for (const name of ['h2c', 'HTTP/2 over TLS', 'gRPC', 'gRPC over TLS']) {
    for (const buffers of [false, true]) {
      it(`arrives whole over ${name}${buffers ? ', though the proxy hides its slowness' : ''}`, async () => {
        const kind = WIRE_SERVERS[name];
        const request = { kind: kind.isGrpc ? 'unary' : 'GET', upload: 0, turns: 0, size: SIZE };
        const scenario = { requests: [request], window: 4 * SIZE, isGrpc: kind.isGrpc };
        const serve = (root, all) => kind.serve(root, scenario, { dispatched: [] }, all);
        const { ctx, served, port } = await startServing(serve, { linger });
        const link = await Link.open(await startSlowProxy(port, { buffers }), { alpn: kind.alpn });
        afterSpec(() => link.destroy());
        const client = new kind.Client(link, scenario);
        while (client.hasMoreToSend) client.queueNext();
        link.flush();
        await link.until(() => client.answers[0]);
        ctx.drain();
        await Promise.all([served, link.until()]);
        expect(client.answers[0].body.length).to.equal(kind.expectedBody(request, 0).length);
        expect(client.answers[0].isWhole).to.equal(true);
      });
    }
  }

  for (const secure of [false, true]) {
    it(`arrives whole over ${secure ? 'TLS' : 'TCP'}`, async () => {
      const server = secure ? tls.createServer({ cert, key }) : net.createServer();
      const answer = async (_, socket) => (socket.write(ANSWER), ctx.drain());
      const { ctx, served, port } = await startServing((root, all) => serveTcp(root, server, answer, all), { linger });
      const peer = await connectPeer(await startSlowProxy(port), { secure });
      keepTalking(peer, 'ack');
      expect((await peer.ended).length).to.equal(SIZE);
      await served;
    });
  }

  onLinux('arrives whole when a child process has written it to the socket', async () => {
    const answer = async (_, socket) => {
      const program = `process.stdout.write(Buffer.alloc(${SIZE}))`;
      await once(spawn(process.execPath, ['-e', program], { stdio: ['ignore', socket, 'ignore'] }), 'exit');
      ctx.drain();
    };
    const serve = (root, all) => serveTcp(root, net.createServer(), answer, all);
    const { ctx, served, port } = await startServing(serve, { linger });
    const peer = await connectPeer(await startSlowProxy(port));
    keepTalking(peer, 'ack');
    expect((await peer.ended).length).to.equal(SIZE);
    await served;
  });

  it("is not cut by Node's keep-alive timeout", async () => {
    const { ctx, served, port, nextRequest } = await startHttp1({ linger });
    const peer = await connectPeer(await startSlowProxy(port));
    await peer.write(head());
    const exchange = await nextRequest();
    exchange.response.end(ANSWER);
    await exchange.ctx.done;
    ctx.drain();
    await once(exchange.request.socket.setTimeout(1), 'timeout');
    keepTalking(peer, '\r\n');
    expect(bodyLength(await peer.ended)).to.equal(SIZE);
    await served;
  });
});

describe('a peer that has stopped reading', () => {
  async function askAndPause({ port, nextRequest }, ...headers) {
    const link = await Link.open(port);
    afterSpec(() => link.destroy());
    let received = 0;
    link.on('data', (chunk) => (received += chunk.length)).pause();
    link.send(head('GET /', ...headers));
    const exchange = await nextRequest();
    exchange.response.end(ANSWER);
    await exchange.ctx.done;
    return { link, socket: exchange.request.socket, received: () => received };
  }

  onLinux('holds the stop until it has taken its answer', async () => {
    const serving = await startHttp1({ linger });
    const { link, received } = await askAndPause(serving);
    serving.ctx.drain();
    await waitingFor(serving.ctx, 'answer on its way to 127.0.0.1');
    await outlastLinger();
    expect(await hasSettled(serving.served)).to.equal(false);
    link.resume();
    await serving.served;
    expect(received()).to.be.above(SIZE);
  });

  onLinux('holds the stop also if Node closed its connection just before', async () => {
    const serving = await startHttp1({ linger });
    const { link, socket, received } = await askAndPause(serving, 'Connection: close');
    while (!socket.destroyed) await turn();
    serving.ctx.drain();
    await waitingFor(serving.ctx, 'answers on their way from closed connections');
    await outlastLinger();
    expect(await hasSettled(serving.served)).to.equal(false);
    link.resume();
    await Promise.all([serving.served, link.until()]);
    expect(received()).to.be.above(SIZE);
  });

  onLinux('makes the report say that its answer was cut, when the grace ends', async () => {
    const app = createLifecycle(checkedRoot(), { grace: Infinity, onEvent: () => {} });
    const answered = deferred();
    const server = HTTP1_SERVERS['HTTP/1.1'].create((_, response) => response.end(ANSWER, answered.resolve));
    let serviceCtx;
    const { port } = await new Promise((onListening) => {
      app.service('http', (ctx) => serveHttp((serviceCtx = ctx), server, { listen: LOOPBACK, linger, onListening }));
    });
    const link = await Link.open(port);
    afterSpec(() => link.destroy());
    link.pause();
    link.send(head());
    await answered.promise;
    void app.stop();
    await waitingFor(serviceCtx, 'answer on its way to 127.0.0.1');
    const report = await app.stop({ grace: 0 });
    expect(report.clean).to.equal(false);
    expect(report.cancelled[0].children.map(({ name }) => name)).to.eql(['answer on its way to 127.0.0.1']);
  });

  onLinux('holds the stop among so many idle connections that the kernel is asked early', async () => {
    const serving = await startHttp1({ linger: 50, listen: { ...LOOPBACK, backlog: 1000 } });
    const idle = await Promise.all(Array.from({ length: 500 }, () => connectPeer(serving.port)));
    for (const peer of idle) {
      await peer.write(head());
      (await serving.nextRequest()).response.end('small');
    }
    const [early, late] = [await askAndPause(serving), await Link.open(serving.port)];
    afterSpec(() => late.destroy());
    late.send(head());
    const { response } = await serving.nextRequest();
    late.pause();
    response.writeHead(200, { 'content-length': SIZE }).flushHeaders();
    serving.ctx.drain();
    await Promise.all(idle.map(({ ended }) => ended));
    response.end(ANSWER);
    while (snapshot(serving.ctx).children.filter(({ name }) => name.startsWith('answer')).length < 2) await turn();
    early.link.resume();
    late.resume();
    await serving.served;
    expect(early.received()).to.be.above(SIZE);
  });

  it('is waited for on gRPC while its upload is open, since it will write again', async () => {
    const { ctx, served, port } = await startEcho({ clientStream: async () => ({}) }, { linger });
    const { stream, code } = openRawCall(port, 'ClientStream');
    stream.resume();
    expect(await code).to.equal('OK');
    ctx.drain();
    await outlastLinger();
    await outlastLinger();
    expect(await hasSettled(served)).to.equal(false);
    stream.end();
    await served;
  });
});

describe('a peer that has its whole answer and never closes', () => {
  for (const [name, kind] of Object.entries(HTTP1_SERVERS)) {
    it(`does not hold the stop of ${name}, though it goes on talking`, async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind, { linger });
      const peer = await connect({ allowHalfOpen: true });
      await peer.write(head());
      const { response } = await nextRequest();
      ctx.drain();
      response.end(ANSWER);
      const chatter = setInterval(() => peer.socket.write('\r\n'), 1);
      afterSpec(() => clearInterval(chatter));
      await served;
      expect(bodyLength(peer.text)).to.equal(SIZE);
    });
  }

  for (const [name, kind] of Object.entries(HTTP2_SERVERS)) {
    it(`does not hold the stop of ${name}`, async () => {
      const { ctx, served, port, nextRequest } = await startKind(kind, { linger });
      const url = `${kind.scheme}://127.0.0.1:${await startSlowProxy(port, { staysOpen: true })}`;
      const session = http2.connect(url, { ca: cert, settings: { initialWindowSize: 65_535 } }).on('error', () => {});
      afterSpec(() => session.destroy());
      const outcome = outcomeOf(session.request());
      (await nextRequest()).response.end(ANSWER);
      ctx.drain();
      await served;
      expect((await outcome).body.length).to.equal(SIZE);
    });
  }

  it('does not hold the stop on a Unix socket', async () => {
    const listen = { path: join(tempFolder(), 'socket') };
    const { ctx, served, connect, nextRequest } = await startHttp1({ linger, listen });
    const peer = await connect({ allowHalfOpen: true });
    await peer.write(head());
    (await nextRequest()).response.end(ANSWER);
    ctx.drain();
    await served;
    expect(bodyLength(await peer.ended)).to.equal(SIZE);
  });

  it('does not hold the stop by leaving HTTP/2 control frames unread', async () => {
    const { ctx, served, port, nextRequest } = await startKind(HTTP2_SERVERS.h2c, { linger });
    const link = await Link.open(port, { staysOpen: true });
    afterSpec(() => link.destroy());
    const client = new Http2Client(link, { requests: [{ kind: 'GET', upload: 0 }] });
    client.queueNext();
    link.flush();
    const { response } = await nextRequest();
    const { session } = response.stream;
    response.end('all of it');
    await link.until(() => client.answers[0]?.isWhole);
    link.pause();
    session.ping(() => {});
    await outlastLinger();
    ctx.drain();
    await served;
    expect(client.answers[0].body).to.equal('all of it');
  });

  it('does not hold the stop by leaving the goodbye unread', async () => {
    const server = tls.createServer({ cert, key });
    const mayEnd = deferred();
    const answer = (_, socket) => (socket.write('all of it'), mayEnd.promise);
    const { ctx, served, port } = await startServing((root, all) => serveTcp(root, server, answer, all), { linger });
    const link = await Link.open(port, { alpn: 'any', staysOpen: true });
    afterSpec(() => link.destroy());
    const [received] = await once(link, 'data');
    link.pause();
    ctx.drain();
    mayEnd.resolve();
    await served;
    expect(String(received)).to.equal('all of it');
  });
});
