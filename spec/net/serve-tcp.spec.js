import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import sinon from 'sinon';
import { createKey, sleep, snapshot } from 'stoptree';
import { serveTcp } from 'stoptree/net';
import { read } from 'stoptree/stream';
import { checkedRoot } from '../support/context.js';
import { tempFolder } from '../support/files.js';
import { MEGABYTE } from '../support/memory.js';
import { deferred, hasSettled } from '../support/promises.js';
import { acceptedPeer, connectPeer, LOOPBACK, outlastLinger, SHORT_LINGER, startServing } from '../support/sockets.js';
import { cert, key } from '../support/tls.js';

const onUnixSocket = () => ({ path: join(tempFolder(), 'socket') });
const TRANSPORTS = {
  TCP: { secure: false, listen: () => LOOPBACK },
  TLS: { secure: true, listen: () => LOOPBACK },
  'a Unix socket': { secure: false, listen: onUnixSocket },
  'TLS on a Unix socket': { secure: true, listen: onUnixSocket },
};

async function start({ secure, listen }, handle, { serverOptions, ...options } = {}) {
  const server = secure ? tls.createServer({ cert, key, ...serverOptions }) : net.createServer(serverOptions);
  const contexts = [];
  const record = (ctx, socket) => (contexts.push(ctx), handle(ctx, socket));
  const serving = await startServing((ctx, all) => serveTcp(ctx, server, record, all), {
    listen: listen(),
    ...options,
  });
  return { ...serving, server, contexts, connect: (more) => acceptedPeer(server, { secure, ...more }) };
}

async function echo(ctx, socket) {
  for (let chunk; (chunk = await read(ctx.untilDrain, socket));) socket.write(chunk);
}

describe('serveTcp', () => {
  for (const [name, transport] of Object.entries(TRANSPORTS)) {
    describe(`on ${name}`, () => {
      it('flushes and closes the socket when the handler resolves', async () => {
        const { connect, contexts } = await start(transport, async (_, socket) =>
          socket.write(Buffer.alloc(4 * MEGABYTE)),
        );
        const peer = await connect();
        expect((await peer.ended).length).to.equal(4 * MEGABYTE);
        expect((await contexts[0].done).cause).to.equal('finished');
      });

      it("ends a connection's context when the peer hangs up", async () => {
        const { connect, contexts } = await start(transport, (ctx) => sleep(ctx, Infinity));
        (await connect()).socket.destroy();
        expect((await contexts[0].done).cause).to.equal('disconnected');
      });

      it('lets a handler finish during a drain, however quiet its peer', async () => {
        const reply = async (ctx, socket) => socket.write(`got ${String(await read(ctx, socket))}`);
        const { ctx, served, connect, server } = await start(transport, reply, { linger: SHORT_LINGER });
        const peer = await connect();
        ctx.drain();
        expect(server.listening).to.equal(false);
        await outlastLinger();
        await peer.write('this');
        expect(await peer.ended).to.equal('got this');
        await served;
      });

      it('closes an idle session whose handler waits under untilDrain', async () => {
        const { ctx, served, connect } = await start(transport, echo);
        const peer = await connect();
        await peer.write('hello');
        await peer.waitFor(/hello/);
        ctx.drain();
        await Promise.all([served, peer.ended]);
        expect(peer.error).to.equal(undefined);
      });

      it('waits only one linger for a peer that never closes its side', async () => {
        const { ctx, served, connect } = await start(transport, echo, { linger: SHORT_LINGER });
        const peer = await connect({ allowHalfOpen: true });
        ctx.drain();
        await served;
        expect(peer.serverSide.destroyed).to.equal(true);
      });

      it('does not cut an answer that a paused peer has yet to take', async () => {
        const flood = async (_, socket) => socket.write(Buffer.alloc(16 * MEGABYTE));
        const { ctx, served, server, address } = await start(transport, flood, { linger: SHORT_LINGER });
        const accepted = once(server, transport.secure ? 'secureConnection' : 'connection');
        const peer = await connectPeer(address, { secure: transport.secure });
        peer.socket.pause();
        await accepted;
        ctx.drain();
        await outlastLinger();
        peer.socket.resume();
        expect((await peer.ended).length).to.equal(16 * MEGABYTE);
        await served;
      });

      it('on cancel, gives the handler a turn to say goodbye', async () => {
        const { ctx, served, connect } = await start(transport, (ctx, socket) =>
          ctx.done.then(() => socket.write('bye')),
        );
        const peer = await connect({ allowHalfOpen: true });
        ctx.cancel();
        await served;
        expect(await peer.ended).to.equal('bye');
      });

      it('on cancel, cuts a handler that ignores its context, and reports no failure', async () => {
        const { ctx, served, connect, errors } = await start(transport, (_, socket) => text(socket));
        const peer = await connect();
        ctx.cancel();
        await Promise.all([served, peer.ended]);
        expect(errors).to.eql([]);
      });
    });
  }

  const { TCP, TLS } = TRANSPORTS;

  it("gives each connection a named child of the server's context", async () => {
    const tenant = createKey('tenant');
    const { ctx, connect, contexts } = await start(TCP, echo, { root: checkedRoot().withValue(tenant, 'acme') });
    await connect();
    expect(contexts[0].value(tenant)).to.equal('acme');
    expect(snapshot(ctx).children.map(({ name }) => name)).to.eql(['connection from 127.0.0.1']);
  });

  for (const [how, fail] of Object.entries({
    rejects: (error) => Promise.reject(error),
    throws: (error) => {
      throw error;
    },
  })) {
    it(`destroys only the socket whose handler ${how}, and reports it with its context`, async () => {
      const failure = new Error('broken');
      const onError = sinon.spy();
      const handle = sinon.stub().callsFake(echo);
      handle.onSecondCall().callsFake(() => fail(failure));
      const { connect, contexts } = await start(TCP, handle, { onError });
      const healthy = await connect();
      await (
        await connect({ allowHalfOpen: true })
      ).ended;
      await contexts[1].done;
      await healthy.write('still here');
      await healthy.waitFor(/still here/);
      sinon.assert.calledOnceWithExactly(onError, failure, sinon.match.same(contexts[1]));
    });
  }

  it('writes a failure to the console unless given onError', async () => {
    const log = sinon.stub(console, 'error');
    const { connect } = await start(TCP, () => Promise.reject(new Error('broken')), { onError: undefined });
    await (
      await connect()
    ).ended;
    expect(log.firstCall.args.join(' ')).to.match(/connection from 127\.0\.0\.1.* failed: Error: broken/);
  });

  it('survives a reset, which only ends the context', async () => {
    const { connect, contexts } = await start(TCP, echo);
    (await connect()).socket.resetAndDestroy();
    expect((await contexts[0].done).cause).to.equal('disconnected');
  });

  it('delivers a reply written after the end of the input, on a half-open server', async () => {
    const count = async (ctx, socket) => {
      let bytes = 0;
      for (let chunk; (chunk = await read(ctx, socket));) bytes += chunk.length;
      socket.write(`${bytes} bytes`);
    };
    const { connect } = await start(TCP, count, { serverOptions: { allowHalfOpen: true } });
    const peer = await connect();
    peer.socket.end('12345');
    expect(await peer.ended).to.equal('5 bytes');
  });

  it('sees the peer close behind input that the handler never read', async () => {
    const { connect, contexts } = await start(TCP, async (_, socket) => socket.write('no thanks'));
    const peer = await connect({ allowHalfOpen: true });
    peer.socket.end(Buffer.alloc(MEGABYTE));
    expect((await contexts[0].done).cause).to.equal('finished');
    expect(await peer.ended).to.equal('no thanks');
  });

  it('waits for a handler that outlives its socket, also after a cancel', async () => {
    const work = deferred();
    const { ctx, served, connect } = await start(TCP, () => work.promise);
    const peer = await connect();
    ctx.cancel();
    await peer.ended;
    await outlastLinger();
    expect(await hasSettled(served)).to.equal(false);
    work.resolve();
    await served;
  });

  it("skips a socket that the server's own listener has turned away", async () => {
    const { server, connect, contexts } = await start(TCP, echo);
    server.on('connection', (socket) => socket.destroy());
    await (
      await connect()
    ).ended;
    expect(contexts).to.eql([]);
  });

  it('does not wait for a stalled TLS handshake', async () => {
    const { ctx, served, connect, contexts } = await start(TLS, echo, { linger: SHORT_LINGER });
    const peer = await connect({ secure: false });
    await peer.write(Buffer.from([0x16, 0x03, 0x01]));
    ctx.drain();
    await Promise.all([served, peer.ended]);
    expect(contexts).to.eql([]);
  });

  it('serves a TLS client whose handshake ends after the drain', async () => {
    const { ctx, server, address } = await start(TLS, async (ctx, socket) => socket.write(`draining: ${ctx.draining}`));
    server.on('connection', () => ctx.drain());
    expect(await (await connectPeer(address, { secure: true })).ended).to.equal('draining: true');
  });

  it('lingers for 250 ms unless told', async () => {
    const { ctx, served, connect } = await start(TCP, echo, { linger: undefined });
    const peer = await connect({ allowHalfOpen: true });
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    ctx.drain();
    await peer.ended;
    clock.tick(249);
    expect(clock.countTimers()).to.equal(1);
    clock.tick(1);
    await served;
    expect(clock.countTimers()).to.equal(0);
  });
});
