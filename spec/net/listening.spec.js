import { once } from 'node:events';
import { existsSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { checkedRoot } from '../support/context.js';
import { projectPath, tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { acceptedPeer, connectPeer, listenBare, LOOPBACK, startServing } from '../support/sockets.js';

const SUBJECTS = {
  serveTcp: {
    create: net.createServer,
    serve: (ctx, server, options) => serveTcp(ctx, server, () => ctx.done, options),
  },
  serveHttp: { create: http.createServer, serve: serveHttp },
  'serveHttp for HTTP/2': { create: http2.createServer, serve: serveHttp },
};

for (const [name, { create, serve }] of Object.entries(SUBJECTS)) {
  describe(`the listening socket under ${name}`, () => {
    let server;
    beforeEach(() => void (server = create()));
    const start = (options) => startServing((ctx, all) => serve(ctx, server, all), options);

    for (const step of ['drain', 'cancel']) {
      it(`is closed at once by a ${step}, which is no error`, async () => {
        const onClose = sinon.spy();
        server.on('close', onClose);
        const { ctx, served, address } = await start();
        expect(address).to.eql(server.address());
        ctx[step]();
        expect(server.listening).to.equal(false);
        expect(await served).to.equal(undefined);
        await turn();
        sinon.assert.calledOnce(onClose);
      });

      it(`is never opened after a ${step}`, async () => {
        const ctx = checkedRoot();
        ctx[step]();
        const listen = sinon.spy(server, 'listen');
        await serve(ctx, server, { listen: LOOPBACK });
        sinon.assert.notCalled(listen);
      });

      it(`is closed, unannounced, by a ${step} that comes while it opens`, async () => {
        const ctx = checkedRoot();
        const onListening = sinon.spy();
        const served = serve(ctx, server, { listen: LOOPBACK, onListening });
        ctx[step]();
        await served;
        expect(server.listening).to.equal(false);
        sinon.assert.notCalled(onListening);
      });
    }

    it('rejects with EADDRINUSE, and can be served again', async () => {
      const listen = { ...LOOPBACK, port: await listenBare(net.createServer()) };
      expect((await rejection(serve(checkedRoot(), server, { listen }))).code).to.equal('EADDRINUSE');
      await start();
      expect(server.listening).to.equal(true);
    });

    it('rejects with EADDRINUSE even when a drain came first', async () => {
      const ctx = checkedRoot();
      const port = await listenBare(net.createServer());
      const served = serve(ctx, server, { listen: { ...LOOPBACK, port } });
      ctx.drain();
      expect((await rejection(served)).code).to.equal('EADDRINUSE');
    });

    it('rejects with what listen() throws', async () => {
      const error = await rejection(serve(checkedRoot(), server, { listen: { ...LOOPBACK, port: -1 } }));
      expect(error.code).to.equal('ERR_SOCKET_BAD_PORT');
    });

    it('is closed when onListening throws, and rejects with that', async () => {
      const failure = new Error('broken');
      const onListening = sinon.stub().throws(failure);
      expect(await rejection(serve(checkedRoot(), server, { listen: LOOPBACK, onListening }))).to.equal(failure);
      expect(server.listening).to.equal(false);
    });

    it('refuses a second serve at once, and leaves the first alone', async () => {
      const { served } = await start();
      expect((await rejection(serve(checkedRoot(), server))).message).to.include('being served already');
      expect(await hasSettled(served)).to.equal(false);
      expect(server.listening).to.equal(true);
    });

    it('is given back as it was found, so that it can be served again', async () => {
      const listeners = () => server.eventNames().map((event) => [event, server.listenerCount(event)]);
      const before = listeners();
      for (const step of ['cancel', 'drain']) {
        const { ctx, served } = await start();
        ctx[step]();
        await served;
      }
      expect(listeners()).to.eql(before);
      expect(server).not.to.have.any.keys('emit', 'close');
    });

    it('removes its Unix socket file', async () => {
      const path = join(tempFolder(), 'socket');
      const { ctx, served, address } = await start({ listen: { path } });
      expect(address).to.equal(path);
      ctx.drain();
      await served;
      expect(existsSync(path)).to.equal(false);
    });

    it('reports an accept error and goes on', async () => {
      const { errors } = await start();
      const failure = Object.assign(new Error('accept EMFILE'), { code: 'EMFILE' });
      server.emit('error', failure);
      expect(errors.splice(0)).to.eql([failure]);
      await acceptedPeer(server);
    });

    describe('when the caller listens', () => {
      for (const [when, listen] of Object.entries({
        'before it': () => once(server.listen(LOOPBACK), 'listening'),
        'in the same tick': () => void server.listen(LOOPBACK),
        'after it': () => void turn().then(() => server.listen(LOOPBACK)),
      })) {
        it(`is adopted and announced once, where the caller listens ${when}`, async () => {
          const ctx = checkedRoot();
          const onListening = sinon.spy();
          const listening = listen();
          if (listening) await listening;
          const served = serve(ctx, server, { onListening });
          if (!server.listening) await once(server, 'listening');
          await turn();
          sinon.assert.calledOnceWithExactly(onListening, server.address());
          ctx.drain();
          await served;
          expect(server.listening).to.equal(false);
        });
      }

      it('is closed at once if it opens after the drain', async () => {
        const ctx = checkedRoot();
        ctx.drain();
        await serve(ctx, server);
        let address;
        await once(
          server.listen(LOOPBACK, () => (address = server.address())),
          'close',
        );
        expect(address.port).to.be.above(0);
      });

      it('stays open for a later serve', async () => {
        const ctx = checkedRoot();
        ctx.drain();
        await serve(ctx, server);
        await start();
        await turn();
        expect(server.listening).to.equal(true);
      });

      it('tells both the caller and the serve function of EADDRINUSE', async () => {
        const port = await listenBare(net.createServer());
        const served = rejection(serve(checkedRoot(), server));
        const [error] = await once(server.listen({ ...LOOPBACK, port }), 'error');
        expect(await served).to.equal(error);
      });

      it('is left open when a listen option is given by mistake', async () => {
        await listenBare(server);
        const peer = await acceptedPeer(server);
        const error = await rejection(serve(checkedRoot(), server, { listen: LOOPBACK }));
        expect(error.code).to.equal('ERR_SERVER_ALREADY_LISTEN');
        expect([server.listening, peer.serverSide.destroyed]).to.eql([true, false]);
      });
    });

    describe('when it is closed from outside', () => {
      it('drains that server alone, and calls back when it has stopped', async () => {
        const { ctx, served } = await start();
        const callback = sinon.spy();
        expect(server.close(callback)).to.equal(server);
        await served;
        sinon.assert.calledOnceWithExactly(callback);
        expect(ctx.draining).to.equal(false);
      });

      it('calls back also in the last moments of a stop', async () => {
        const { ctx, served } = await start();
        const callback = sinon.spy();
        server.once('close', () => setImmediate(() => server.close(callback)));
        ctx.drain();
        await served;
        await turn();
        sinon.assert.calledOnce(callback);
      });

      it('ends also when close was taken hold of earlier', async () => {
        const close = server.close.bind(server);
        const { served } = await start();
        close();
        expect(await served).to.equal(undefined);
      });
    });
  });
}

describe('a served server', () => {
  const start = (server) => startServing((ctx, options) => serveHttp(ctx, server, options));

  it('keeps the wrappers that others put on its emit, before or after', async () => {
    const server = http.createServer();
    const seen = [];
    const wrap = (name) => {
      const emit = server.emit.bind(server);
      server.emit = (event, ...args) => (event === 'probe' && seen.push(name), emit(event, ...args));
    };
    wrap('before');
    for (const wrapsMeanwhile of [false, true]) {
      const { ctx, served } = await start(server);
      if (wrapsMeanwhile) wrap('after');
      ctx.drain();
      await served;
    }
    server.emit('probe');
    expect(seen).to.eql(['after', 'before']);
  });

  it("is not cut in its next run by the last one's cancel", async () => {
    const server = http.createServer();
    const first = await start(server);
    first.ctx.cancel();
    await first.served;
    const closeAll = sinon.spy(server, 'closeAllConnections');
    await start(server);
    for (let count = 0; count < 10; count++) await turn();
    sinon.assert.notCalled(closeAll);
  });

  it('survives running out of file descriptors', async () => {
    const fixture = projectPath('spec/fixtures/net/out-of-files.js');
    const program = startCommand('sh', ['-c', 'ulimit -n 128 && exec "$0" "$1"', process.execPath, fixture]);
    const port = Number((await program.waitFor(/port (\d+)/))[1]);
    program.child.stdin.write('\n');
    await program.waitFor(/EMFILE/);
    expect(await (await connectPeer(port)).ended).to.equal('');
    program.child.stdin.end();
    await program.waitFor(/files closed/);
    expect(await (await connectPeer(port)).ended).to.equal('hello');
    expect((await program.exited).code).to.equal(0);
  });
});
