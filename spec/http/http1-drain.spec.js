import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { answersIn, head, HTTP1_SERVERS, startHttp1, startKind } from '../support/http.js';
import { MEGABYTE } from '../support/memory.js';
import { hasSettled, turn } from '../support/promises.js';
import { connectPeer, outlastLinger, SHORT_LINGER } from '../support/sockets.js';

const sayPath = (request, response) => response.end(request.url);
const kept = (body) => ({ status: 200, connection: 'keep-alive', body });
const last = (body) => ({ status: 200, connection: 'close', body });

/** Resolves once the server has read what `peer` writes, which raises no event while a request is incomplete. */
async function deliver(peer, data) {
  const before = peer.serverSide.bytesRead;
  await peer.write(data);
  while (peer.serverSide.bytesRead === before) await turn();
}

for (const [name, kind] of Object.entries(HTTP1_SERVERS)) {
  describe(`a drain of ${name}`, () => {
    it('lets a request in flight finish, says close, and stops as soon as the answer is taken', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind);
      const peer = await connect();
      await peer.write(head());
      const exchange = await nextRequest();
      ctx.drain();
      expect(exchange.ctx).to.include({ draining: true, err: undefined });
      expect(await hasSettled(served)).to.equal(false);
      exchange.response.end('done');
      expect(answersIn(await peer.ended)).to.eql([last('done')]);
      await served;
    });

    it('lets a response whose headers are sent finish, long after the linger', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind, { linger: SHORT_LINGER });
      const peer = await connect();
      await peer.write(head());
      const { response } = await nextRequest();
      response.writeHead(200, { 'content-length': 6 }).write('one');
      ctx.drain();
      await outlastLinger();
      response.end('two');
      expect(answersIn(await peer.ended)).to.eql([kept('onetwo')]);
      await served;
    });

    it('answers one more request behind a response that said keep-alive', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind);
      const peer = await connect();
      await peer.write(head());
      const { response } = await nextRequest();
      response.writeHead(200, { 'content-length': 3 });
      ctx.drain();
      response.end('one');
      await peer.waitFor(/one/);
      await peer.write(head());
      (await nextRequest()).response.end('two');
      expect(answersIn(await peer.ended)).to.eql([kept('one'), last('two')]);
      await served;
    });

    it('answers a request that is written to an idle connection just after it', async () => {
      const { ctx, served, connect } = await startKind(kind, { listener: sayPath });
      const peer = await connect();
      await peer.write(head('GET /before'));
      await peer.waitFor(/before/);
      ctx.drain();
      await turn();
      await peer.write(head('GET /after'));
      expect(answersIn(await peer.ended)).to.eql([kept('/before'), last('/after')]);
      await served;
    });

    it('answers half-sent headers that are completed long after the linger', async () => {
      const { ctx, served, connect } = await startKind(kind, { listener: sayPath, linger: SHORT_LINGER });
      const peer = await connect();
      await deliver(peer, head('GET /slow').slice(0, 2));
      ctx.drain();
      await outlastLinger();
      await peer.write(head('GET /slow').slice(2));
      expect(answersIn(await peer.ended)).to.eql([last('/slow')]);
      await served;
    });

    it('answers a half-sent body that is completed long after the linger', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind, { linger: SHORT_LINGER });
      const peer = await connect();
      await peer.write(`${head('POST /', 'Content-Length: 6')}one`);
      const { request, response } = await nextRequest();
      ctx.drain();
      await outlastLinger();
      await peer.write('two');
      response.end(await text(request));
      expect(answersIn(await peer.ended)).to.eql([last('onetwo')]);
      await served;
    });

    it('answers every pipelined request in flight, and says close only on the last', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind);
      const peer = await connect();
      await peer.write(head('GET /1') + head('GET /2') + head('GET /3'));
      const exchanges = [await nextRequest(), await nextRequest(), await nextRequest()];
      ctx.drain();
      for (const { request, response } of exchanges.reverse()) sayPath(request, response);
      expect(answersIn(await peer.ended)).to.eql([kept('/1'), kept('/2'), last('/3')]);
      await served;
    });

    it('answers every request of a pipeline that arrives after it', async () => {
      const { ctx, connect } = await startKind(kind, { listener: sayPath });
      const peer = await connect();
      ctx.drain();
      await peer.write(head('GET /1') + head('GET /2') + head('GET /3'));
      expect(answersIn(await peer.ended)).to.eql([kept('/1'), kept('/2'), last('/3')]);
    });

    it('flushes 16 MiB, ended but unsent, to a reader that pauses', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind, { linger: SHORT_LINGER });
      const peer = await connect();
      peer.socket.pause();
      await peer.write(head());
      const exchange = await nextRequest();
      exchange.response.end(Buffer.alloc(16 * MEGABYTE));
      ctx.drain();
      await outlastLinger();
      expect(exchange.ctx.err).to.equal(undefined);
      peer.socket.resume();
      const all = await peer.ended;
      expect(all.length - all.indexOf('\0')).to.equal(16 * MEGABYTE);
      await served;
    });

    it('waits one linger for an idle connection, and for a socket that never speaks', async () => {
      const { ctx, served, connect } = await startKind(kind, { listener: sayPath, linger: SHORT_LINGER });
      const [idle, silent] = [await connect(), await connect({ secure: false })];
      await idle.write(head('GET /once'));
      await idle.waitFor(/once/);
      ctx.drain();
      await Promise.all([served, idle.ended]);
      expect(await silent.ended).to.equal('');
    });

    it('waits one linger for a peer that never closes its side', async () => {
      const { ctx, served, connect, nextRequest } = await startKind(kind, { linger: SHORT_LINGER });
      const peer = await connect({ allowHalfOpen: true });
      await peer.write(head());
      const { response } = await nextRequest();
      ctx.drain();
      response.end('done');
      await served;
      expect(answersIn(await peer.ended)).to.eql([last('done')]);
    });

    if (!kind.client) return;

    it('does not wait for a stalled handshake', async () => {
      const { ctx, served, connect } = await startKind(kind, { linger: SHORT_LINGER });
      const peer = await connect({ secure: false });
      await peer.write(Buffer.from([0x16, 0x03, 0x01]));
      ctx.drain();
      await served;
      expect(await peer.ended).to.equal('');
    });

    it('answers a client whose handshake ends after it', async () => {
      const { ctx, server, port } = await startKind(kind, { listener: sayPath });
      server.on('connection', () => ctx.drain());
      const peer = await connectPeer(port, kind.client);
      await peer.write(head('GET /late'));
      expect(answersIn(await peer.ended)).to.eql([last('/late')]);
    });
  });
}

describe('the last response of a draining connection', () => {
  async function startInFlight(bytes = head(), options = {}) {
    const serving = await startHttp1(options);
    const peer = await serving.connect({ allowHalfOpen: true });
    await peer.write(bytes);
    const exchange = await serving.nextRequest();
    serving.ctx.drain();
    return { ...serving, ...exchange, peer };
  }

  for (const [how, begin] of Object.entries({
    'sets keep-alive': (response) => response.setHeader('Connection', 'keep-alive'),
    'sets keep-alive, and passes a list': (response) =>
      response.setHeader('Connection', 'keep-alive').writeHead(200, ['A', 'b']),
    'removes the header': (response) => response.removeHeader('Connection'),
    'passes keep-alive in an object': (response) => response.writeHead(200, 'Fine', { CONNECTION: 'keep-alive' }),
    'passes keep-alive in a list': (response) =>
      response.writeHead(200, ['A', 'connection', 'Connection', 'keep-alive']),
    'passes keep-alive in pairs': (response) => response.writeHead(200, [['Connection', 'keep-alive']]),
    'flushes its headers': (response) => response.flushHeaders(),
  })) {
    it(`says close where the handler ${how}`, async () => {
      const { peer, response } = await startInFlight();
      begin(response);
      response.end();
      expect(answersIn(await peer.ended).map(({ connection }) => connection)).to.eql(['close']);
    });
  }

  it("keeps the handler's other headers, repeated ones included", async () => {
    const { peer, response } = await startInFlight();
    response.writeHead(201, 'Made', ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']).end();
    expect(await peer.ended).to.include('201 Made\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n');
  });

  it('is not the one before a request that has begun to arrive', async () => {
    const { peer, response, nextRequest } = await startInFlight(`${head()}GET`);
    response.end('one');
    await peer.waitFor(/one/);
    await peer.write(head().slice(3));
    (await nextRequest()).response.end('two');
    expect(answersIn(await peer.ended)).to.eql([kept('one'), last('two')]);
  });

  it('is followed by no dispatch, since nothing more could be answered', async () => {
    const { peer, response, server } = await startInFlight();
    const paths = [];
    server.on('request', ({ url }) => paths.push(url));
    response.writeHead(200, { 'content-length': 3 });
    await deliver(peer, head('GET /too-late'));
    await turn();
    response.end('one');
    expect(answersIn(await peer.ended)).to.eql([last('one')]);
    expect(paths).to.eql([]);
  });

  it('comes also for a client that pipelines one more request for every answer', async () => {
    const { peer, response, nextRequest } = await startInFlight(head() + head());
    const second = await nextRequest();
    response.end('one');
    await peer.waitFor(/one/);
    await deliver(peer, head());
    second.response.end('two');
    expect(answersIn(await peer.ended)).to.eql([kept('one'), last('two')]);
  });

  it('is not lost to a reset when it turns down an upload that goes on', async () => {
    const size = 8 * MEGABYTE;
    const { peer, response, served } = await startInFlight(head('POST /', `Content-Length: ${size}`));
    response.writeHead(413).end();
    peer.socket.end(Buffer.alloc(size));
    await Promise.all([served, once(peer.socket, 'close')]);
    expect(peer.error).to.equal(undefined);
    expect(answersIn(peer.text)[0]).to.include({ status: 413, connection: 'close' });
  });

  it('does not hold the stop for an upload that it turned down, and that has stalled', async () => {
    const { peer, response, served } = await startInFlight(head('POST /', 'Content-Length: 9'), {
      linger: SHORT_LINGER,
    });
    response.writeHead(413).end();
    await served;
    expect(answersIn(await peer.ended)[0].status).to.equal(413);
  });
});
