import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, snapshot } from 'stoptree';
import { requestContext } from 'stoptree/http';
import { checkedRoot } from '../support/context.js';
import { answersIn, head, HTTP1_SERVERS, startHttp1, startKind } from '../support/http.js';
import { MEGABYTE } from '../support/memory.js';
import { turn } from '../support/promises.js';

async function startInFlight(bytes, options, kind = HTTP1_SERVERS['HTTP/1.1']) {
  const serving = await startKind(kind, options);
  const peer = await serving.connect();
  await peer.write(bytes);
  return { ...(await serving.nextRequest()), serving, peer };
}

describe('requestContext', () => {
  for (const [name, kind] of Object.entries(HTTP1_SERVERS)) {
    describe(`on ${name}`, () => {
      it("outlives the reading of the body, and is 'finished' when the response has been sent", async () => {
        const { ctx, request, response } = await startInFlight(`${head('POST /', 'Content-Length: 2')}hi`, {}, kind);
        expect(await text(request)).to.equal('hi');
        await turn();
        expect(ctx.err).to.equal(undefined);
        response.end();
        expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'finished' });
        expect(requestContext(request, background)).to.equal(ctx);
      });

      it("is 'disconnected' when the client hangs up, for each request of a pipeline", async () => {
        const { ctx, peer, serving } = await startInFlight(head() + head(), {}, kind);
        const queued = await serving.nextRequest();
        peer.socket.destroy();
        expect([(await ctx.done).cause, (await queued.ctx.done).cause]).to.eql(['disconnected', 'disconnected']);
      });

      it("is 'disconnected' when the client leaves before it has taken an ended response", async () => {
        const { ctx, peer, response } = await startInFlight(head(), {}, kind);
        peer.socket.once('data', () => peer.socket.destroy());
        response.end(Buffer.alloc(16 * MEGABYTE));
        expect((await ctx.done).cause).to.equal('disconnected');
      });

      it('ends on a cancel, in time to answer before every socket is cut', async () => {
        const { ctx, peer, response, serving } = await startInFlight(head(), {}, kind);
        const [unanswered, idle, silent] = [
          await serving.connect(),
          await serving.connect(),
          await serving.connect({ secure: false }),
        ];
        await unanswered.write(head());
        await serving.nextRequest();
        void ctx.done.then(turn).then(() => response.writeHead(503).end());
        serving.ctx.cancel('enough');
        expect(ctx.err.cause).to.equal('enough');
        await serving.served;
        expect(answersIn(await peer.ended)[0]).to.include({ status: 503, connection: 'close' });
        expect(await Promise.all([unanswered.ended, idle.ended, silent.ended])).to.eql(['', '', '']);
      });
    });
  }

  it('ends each request of a pipeline with its own response', async () => {
    const { ctx, response, serving } = await startInFlight(head() + head());
    const second = await serving.nextRequest();
    response.end();
    await ctx.done;
    expect(second.ctx.err).to.equal(undefined);
  });

  it("has the values of the server's context", async () => {
    const tenant = createKey('tenant');
    const { ctx } = await startInFlight(head(), { root: checkedRoot().withValue(tenant, 'acme') });
    expect(ctx.value(tenant)).to.equal('acme');
  });

  it('has no deadline unless given a timeout', async () => {
    expect((await startInFlight(head())).ctx.deadline).to.equal(undefined);
  });

  it('ends at its timeout, which by itself sends nothing', async () => {
    const { ctx, response, peer } = await startInFlight(head(), { timeout: 1 });
    expect((await ctx.done).code).to.equal('DEADLINE_EXCEEDED');
    await turn();
    response.end('late');
    await peer.waitFor(/200 OK.*late/s);
  });

  describe('its name', () => {
    const nameOf = async (line, options) => snapshot((await startInFlight(head(line), options)).ctx).name;

    for (const [target, name] of Object.entries({
      'http://user:secret@host:81/a@b?secret': 'http://host:81/a@b',
      'HTTPS://se@cr:et@host': 'HTTPS://host',
      '//user:secret@host/': '//host/',
      '/@scope/package#secret?more': '/@scope/package',
      '/mail?to=a@b': '/mail',
    })) {
      it(`has no credentials, query or fragment of ${target}`, async () => {
        const { connect, nextRequest } = await startKind(HTTP1_SERVERS['HTTP/1.1']);
        await (await connect()).write(head(`GET ${target}`));
        expect(snapshot((await nextRequest()).ctx).name).to.equal(`GET ${name}`);
      });
    }

    it('has no credentials of a CONNECT', async () => {
      const { connect, server } = await startKind(HTTP1_SERVERS['HTTP/1.1']);
      const tunnel = once(server, 'connect');
      await (await connect()).write(head('CONNECT user:secret@host:443'));
      expect(snapshot(requestContext((await tunnel)[0])).name).to.equal('CONNECT host:443');
    });

    it('is the method and the path, without the query', async () => {
      expect(await nameOf('DELETE /users/7?token=secret')).to.equal('DELETE /users/7');
    });

    it('is bounded, however long the path', async () => {
      expect(await nameOf(`GET /${'a'.repeat(9000)}`)).to.equal(`GET /${'a'.repeat(199)}`);
    });

    it('comes from the name option', async () => {
      expect(await nameOf('GET /reset/secret', { name: ({ url }) => url.slice(0, 6) })).to.equal('/reset');
    });

    for (const [how, name] of Object.entries({ throws: sinon.stub().throws(), 'gives no string': () => 7 })) {
      it(`is only the method where that option ${how}, which is reported`, async () => {
        const onError = sinon.spy();
        expect(await nameOf('GET /reset/secret', { name, onError })).to.equal('GET');
        sinon.assert.calledOnce(onError);
      });
    }
  });

  describe('for a request that no serveHttp saw', () => {
    it('is the fallback', () => {
      expect(requestContext(new http.IncomingMessage(), background)).to.equal(background);
    });

    it('throws without one, and says what to pass', () => {
      expect(() => requestContext({ raw: {} })).to.throw(/no serveHttp.*request\.raw.*fallback/);
    });

    it('is the fallback also where a test emits it on a served server', async () => {
      const { server } = await startHttp1();
      const emitted = once(server, 'request');
      server.emit('request', { url: '/made-up' }, {});
      expect(requestContext((await emitted)[0], background)).to.equal(background);
    });
  });

  it('refuses wrong arguments', () => {
    expect(() => requestContext(undefined)).to.throw(TypeError, 'request must be');
    expect(() => requestContext({}, new AbortController().signal)).to.throw(TypeError, 'fallback must be a Context');
  });
});
