import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { snapshot } from 'stoptree';
import { requestContext } from 'stoptree/http';
import { projectPath } from '../support/files.js';
import { HTTP2_SERVERS, outcomeOf, startHttp, startKind } from '../support/http.js';
import { MEGABYTE } from '../support/memory.js';
import { turn } from '../support/promises.js';
import { connectPeer, outlastLinger, SHORT_LINGER } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { cert } from '../support/tls.js';

const { NGHTTP2_CANCEL, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;
const POST = { ':method': 'POST' };

for (const [name, kind] of Object.entries(HTTP2_SERVERS)) {
  async function startInFlight(headers, options) {
    const serving = await startKind(kind, options);
    const session = await serving.connect();
    const stream = session.request(headers);
    const outcome = outcomeOf(stream);
    return { ...(await serving.nextRequest()), serving, session, stream, outcome };
  }

  describe(`a drain of ${name}`, () => {
    it('sends GOAWAY to an idle session, and stops', async () => {
      const { ctx, served, connect } = await startKind(kind);
      const session = await connect();
      ctx.drain();
      expect((await once(session, 'goaway'))[0]).to.equal(NGHTTP2_NO_ERROR);
      await served;
    });

    it('lets a stream in flight finish, long after the linger', async () => {
      const { serving, session, stream, outcome, request, response } = await startInFlight(POST, {
        linger: SHORT_LINGER,
      });
      serving.ctx.drain();
      await once(session, 'goaway');
      await outlastLinger();
      stream.end('upload');
      response.end(await text(request));
      expect(await outcome).to.eql({ status: 200, body: 'upload', code: NGHTTP2_NO_ERROR });
      await serving.served;
    });

    it('refuses a stream that races it, unprocessed', async () => {
      const { serving, session, response, outcome } = await startInFlight();
      const onRequest = sinon.spy();
      serving.server.on('request', onRequest);
      serving.ctx.drain();
      expect((await outcomeOf(session.request())).code).to.equal(NGHTTP2_REFUSED_STREAM);
      response.end();
      expect((await outcome).status).to.equal(200);
      sinon.assert.notCalled(onRequest);
    });

    it('flushes 16 MiB, ended but unsent, to a reader that pauses', async () => {
      const { serving, ctx, stream, outcome, response } = await startInFlight({}, { linger: SHORT_LINGER });
      stream.pause();
      response.end(Buffer.alloc(16 * MEGABYTE));
      serving.ctx.drain();
      await outlastLinger();
      expect(ctx.err).to.equal(undefined);
      stream.resume();
      expect((await outcome).body.length).to.equal(16 * MEGABYTE);
      await serving.served;
    });

    it('waits one linger for a peer that never speaks or closes its side', async () => {
      const { ctx, served, server, port } = await startKind(kind, { linger: SHORT_LINGER });
      const accepted = once(server, 'session');
      await connectPeer(port, { secure: kind.scheme === 'https', ALPNProtocols: ['h2'], allowHalfOpen: true });
      const [session] = await accepted;
      ctx.drain();
      await served;
      expect(session.destroyed).to.equal(true);
    });

    it('is not held by an upload that was turned down half read', async () => {
      const { serving, ctx, stream, request, response } = await startInFlight(POST, { linger: SHORT_LINGER });
      stream.write(Buffer.alloc(MEGABYTE));
      await once(request, 'readable');
      response.writeHead(413).end('too large');
      expect((await ctx.done).cause).to.equal('finished');
      serving.ctx.drain();
      await serving.served;
    });
  });

  describe(`a request's context on ${name}`, () => {
    it("outlives the reading of the body, and is 'finished' when the response has been sent", async () => {
      const { ctx, stream, request, response } = await startInFlight({ ...POST, ':path': '/a?secret' });
      expect(snapshot(ctx).name).to.equal('POST /a');
      expect(requestContext(request.stream)).to.equal(ctx);
      stream.end('hi');
      await text(request);
      await turn();
      expect(ctx.err).to.equal(undefined);
      response.end('ho');
      expect((await ctx.done).cause).to.equal('finished');
    });

    for (const [what, [headers, answer]] of Object.entries({
      'an answer to GET': [{}, (response) => response.end('body')],
      'an answer to HEAD': [{ ':method': 'HEAD' }, (response) => response.end()],
      'a 204': [{}, (response) => response.writeHead(204).end()],
      'an answer before the upload has ended': [POST, (response) => response.end('early')],
      'a file': [{}, ({ stream }) => stream.respondWithFile(projectPath('package-lock.json'))],
    })) {
      it(`is 'finished' after ${what}`, async () => {
        const { ctx, response } = await startInFlight(headers);
        answer(response);
        expect((await ctx.done).cause).to.equal('finished');
      });
    }

    for (const [how, leave] of Object.entries({
      'cancels its stream': ({ stream }) => stream.close(NGHTTP2_CANCEL),
      'destroys its stream': ({ stream }) => stream.destroy(),
      'destroys its session': ({ session }) => session.destroy(),
    })) {
      it(`is 'disconnected' when the client ${how} before the answer`, async () => {
        const exchange = await startInFlight();
        leave(exchange);
        expect((await exchange.ctx.done).cause).to.equal('disconnected');
      });

      for (const method of ['GET', 'POST']) {
        it(`is 'disconnected' when the client ${how} before it has taken an ended answer to ${method}`, async () => {
          const exchange = await startInFlight({ ':method': method });
          exchange.response.end(Buffer.alloc(MEGABYTE));
          await once(exchange.stream.pause(), 'response');
          leave(exchange);
          expect((await exchange.ctx.done).cause).to.equal('disconnected');
        });
      }
    }

    it('ends on a cancel, in time to answer before the session is cut', async () => {
      const { serving, session, ctx, response, outcome } = await startInFlight();
      const unanswered = outcomeOf(session.request());
      await serving.nextRequest();
      void ctx.done.then(() => response.writeHead(503).end('sorry'));
      serving.ctx.cancel();
      await serving.served;
      expect(await outcome).to.eql({ status: 503, body: 'sorry', code: NGHTTP2_NO_ERROR });
      expect((await unanswered).status).to.equal(undefined);
    });
  });
}

describe('HTTP/2', () => {
  async function nextStream(headers, options, listener) {
    const server = http2.createServer(listener).on('connect', () => {});
    const { port } = await startHttp(server, options);
    const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
    afterSpec(() => session.destroy());
    const client = session.request(headers).on('error', () => {});
    const [stream] = await once(server, 'stream');
    return { client, stream, ctx: requestContext(stream) };
  }

  it('gives a context with the timeout to a stream of the core API', async () => {
    const { stream, ctx } = await nextStream({ ':path': '/core' }, { timeout: 60_000 });
    expect(snapshot(ctx).name).to.equal('GET /core');
    expect(ctx.remaining).to.be.at.most(60_000);
    stream.respond({}, { endStream: true });
    expect((await ctx.done).cause).to.equal('finished');
  });

  it('gives the name option a request', async () => {
    const { ctx } = await nextStream({ ':path': '/a/secret' }, { name: ({ url }) => url.slice(0, 2) }, () => {});
    expect(snapshot(ctx).name).to.equal('/a');
  });

  it('names a stream by its method alone where there is no request for the name option', async () => {
    const { ctx } = await nextStream({ ':path': '/a/secret' }, { name: () => 'unused' });
    expect(snapshot(ctx).name).to.equal('GET');
  });

  it("gives a tunnel no timeout, and ends it as 'disconnected'", async () => {
    const { client, stream, ctx } = await nextStream({ ':method': 'CONNECT', ':authority': 'db:5432' }, { timeout: 1 });
    expect([snapshot(ctx).name, ctx.deadline]).to.eql(['CONNECT db:5432', undefined]);
    stream.respond();
    stream.pipe(stream);
    client.end().resume();
    expect((await ctx.done).cause).to.equal('disconnected');
  });

  it('sends GOAWAY to a session whose handshake ends after the drain', async () => {
    const { ctx, served, server, port } = await startKind(HTTP2_SERVERS['HTTP/2 over TLS']);
    server.on('connection', () => ctx.drain());
    const session = http2.connect(`https://127.0.0.1:${port}`, { ca: cert });
    expect((await once(session, 'goaway'))[0]).to.equal(NGHTTP2_NO_ERROR);
    await served;
  });
});
