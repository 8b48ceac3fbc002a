import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { Duplex, PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { httpHandler, requestContext } from 'stoptree/http';
import { answersIn, head, outcomeOf, startHttp, startHttp1 } from '../support/http.js';
import { deferred, hasSettled } from '../support/promises.js';
import { acceptedPeer, listenBare, outlastLinger, SHORT_LINGER } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';

const adopt = (server) => startHttp(server, { listen: undefined, linger: SHORT_LINGER });

describe('a connection from before serveHttp', () => {
  async function startEarly() {
    const server = Object.assign(http.createServer(), { keepAliveTimeout: 0 });
    await listenBare(server);
    const peer = await acceptedPeer(server);
    const ask = async () => (await Promise.all([once(server, 'request'), peer.write(head())]))[0];
    return { server, peer, ask };
  }

  it('gets a context for its next request, and is drained like any other', async () => {
    const { server, peer, ask } = await startEarly();
    const { ctx, served } = await adopt(server);
    const [request, response] = await ask();
    ctx.drain();
    expect(requestContext(request).draining).to.equal(true);
    response.end();
    expect(answersIn(await peer.ended)[0].connection).to.equal('close');
    await served;
  });

  it('is waited for while its request is in flight, and cut by a cancel', async () => {
    const { server, peer, ask } = await startEarly();
    await ask();
    const { ctx, served } = await adopt(server);
    ctx.drain();
    await outlastLinger();
    expect(await hasSettled(served)).to.equal(false);
    ctx.cancel();
    await served;
    expect(await peer.ended).to.equal('');
  });

  it('is closed by a drain when it is idle', async () => {
    const { server, peer, ask } = await startEarly();
    (await ask())[1].end('done');
    await peer.waitFor(/done/);
    const { ctx, served } = await adopt(server);
    ctx.drain();
    await served;
    expect(answersIn(await peer.ended)).to.have.length(1);
  });

  it('gets GOAWAY on HTTP/2, once it has brought a stream', async () => {
    const server = http2.createServer();
    const session = http2.connect(`http://127.0.0.1:${await listenBare(server)}`);
    afterSpec(() => session.destroy());
    await once(server, 'session');
    const { ctx, served } = await adopt(server);
    const outcome = outcomeOf(session.request());
    const [request, response] = await once(server, 'request');
    ctx.drain();
    await once(session, 'goaway');
    response.end(`draining: ${requestContext(request).draining}`);
    expect((await outcome).body).to.equal('draining: true');
    await served;
  });
});

describe("a stream that is handed to a served server as a 'connection'", () => {
  for (const step of ['drain', 'cancel']) {
    it(`does not hold the stop if it comes after a ${step} and never speaks`, async () => {
      const work = deferred();
      const listener = httpHandler(() => work.promise);
      const { ctx, served, server, connect, nextRequest } = await startHttp1({ listener, linger: SHORT_LINGER });
      const peer = await connect();
      await peer.write(head());
      (await nextRequest()).response.end();
      ctx[step]();
      await peer.ended;
      const late = new PassThrough();
      server.emit('connection', late);
      work.resolve();
      await served;
      expect(late.destroyed).to.equal(true);
    });
  }

  it('gets contexts, and is drained', async () => {
    const { ctx, served, server, nextRequest } = await startHttp1({ linger: SHORT_LINGER });
    const [input, output] = [new PassThrough(), new PassThrough()];
    const received = text(output);
    server.emit('connection', Duplex.from({ readable: input, writable: output }));
    input.write(head());
    const exchange = await nextRequest();
    ctx.drain();
    exchange.response.end('done');
    expect(answersIn(await received)).to.eql([{ status: 200, connection: 'close', body: 'done' }]);
    await served;
    expect(exchange.ctx.err.cause).to.equal('finished');
  });
});
