import dns from 'node:dns';
import { once } from 'node:events';
import { expect } from 'chai';
import Fastify from 'fastify';
import sinon from 'sinon';
import { background, snapshot } from 'stoptree';
import { requestContext, serveHttp } from 'stoptree/http';
import { checkedRoot } from '../support/context.js';
import { answersIn, head, startHttp } from '../support/http.js';
import { deferred } from '../support/promises.js';
import { acceptedPeer, connectPeer, LOOPBACK } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';

describe('Fastify under serveHttp', () => {
  function createApp() {
    const fastify = Fastify();
    const onClose = sinon.stub().resolves();
    afterSpec(() => fastify.close());
    fastify.addHook('onClose', onClose);
    fastify.get('/name', (request) => {
      const ctx = requestContext(request.raw, background);
      return ctx === background ? 'fallback' : snapshot(ctx).name;
    });
    return { fastify, onClose };
  }

  it('runs its onClose hooks on fastify.close(), and not on a drain', async () => {
    const { fastify, onClose } = createApp();
    await fastify.ready();
    const { ctx, served } = await startHttp(fastify.server);
    ctx.drain();
    await served;
    sinon.assert.notCalled(onClose);
    await fastify.close();
    sinon.assert.calledOnce(onClose);
  });

  it('gives an injected request the fallback', async () => {
    const { fastify } = createApp();
    await fastify.ready();
    const { port } = await startHttp(fastify.server);
    expect((await fastify.inject('/name')).body).to.equal('fallback');
    expect(await (await fetch(`http://127.0.0.1:${port}/name`)).text()).to.equal('GET /name');
  });

  it("aborts a handler's signal when its client hangs up, with no plugin", async () => {
    const { fastify } = createApp();
    const arrived = deferred();
    fastify.get('/', (request) => arrived.resolve(requestContext(request.raw).signal));
    await fastify.ready();
    const peer = await connectPeer((await startHttp(fastify.server)).port);
    const [signal] = await Promise.all([arrived.promise, peer.write(head())]);
    expect(signal.aborted).to.equal(false);
    peer.socket.destroy();
    await once(signal, 'abort');
  });

  it('is drained by fastify.close() where it listens itself, before its onClose hooks', async () => {
    const { fastify, onClose } = createApp();
    const arrived = deferred();
    fastify.get('/', async (request) => {
      arrived.resolve();
      await requestContext(request.raw).untilDrain.done;
      return `hooks run: ${onClose.callCount}`;
    });
    const served = serveHttp(checkedRoot(), fastify.server);
    await fastify.listen({ ...LOOPBACK });
    const peer = await acceptedPeer(fastify.server);
    await Promise.all([peer.write(head()), arrived.promise]);
    await Promise.all([fastify.close(), served]);
    expect(answersIn(await peer.ended)).to.eql([{ status: 200, connection: 'close', body: 'hooks run: 0' }]);
    sinon.assert.calledOnce(onClose);
  });

  it('is closed at once where it begins to listen after the drain', async () => {
    const { fastify } = createApp();
    const ctx = checkedRoot();
    ctx.drain();
    await serveHttp(ctx, fastify.server);
    await Promise.all([once(fastify.server, 'close'), fastify.listen({ ...LOOPBACK })]);
    expect(fastify.server.listening).to.equal(false);
  });

  describe('where localhost has two addresses', () => {
    beforeEach(() => {
      // Containers often have no IPv6, and only Linux answers on all of 127.0.0.0/8.
      const both = [
        { address: '127.0.0.1', family: 4 },
        process.platform === 'linux' ? { address: '127.0.0.2', family: 4 } : { address: '::1', family: 6 },
      ];
      const lookup = sinon.stub(dns, 'lookup').callThrough();
      lookup.withArgs('localhost').callsFake((_, ...rest) => {
        const answer = rest[0].all ? [both] : ['127.0.0.1', 4];
        process.nextTick(rest.at(-1), null, ...answer);
      });
    });

    it('has no second server when serveHttp listens', async () => {
      const { fastify } = createApp();
      await fastify.ready();
      await startHttp(fastify.server, { listen: { host: 'localhost', port: 0 } });
      expect(fastify.addresses()).to.have.length(1);
    });

    it('otherwise gives the fallback on its hidden second server, which closes with the first', async () => {
      const { fastify } = createApp();
      const ctx = checkedRoot();
      const served = serveHttp(ctx, fastify.server);
      await fastify.listen({ host: 'localhost', port: 0 });
      const { address: host, port } = fastify
        .addresses()
        .find(({ address }) => address !== fastify.server.address().address);
      const peer = await connectPeer(port, { host });
      await peer.write(head('GET /name'));
      await peer.waitFor(/fallback/);
      ctx.drain();
      await Promise.all([served, peer.ended]);
    });
  });
});
