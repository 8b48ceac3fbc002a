import { once } from 'node:events';
import { connect } from 'node:net';
import { expect } from 'chai';
import sinon from 'sinon';
import { startAdmin } from 'stoptree/http';
import { ask, bearer, busyApp } from '../support/admin.js';
import { MEGABYTE } from '../support/memory.js';
import { startProgram } from '../support/program.js';
import { deferred, hasSettled, rejection } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

const TOKEN = 'open-sesame';

async function openSilentSocket(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  afterSpec(() => socket.destroy());
  await once(socket.resume(), 'connect');
  return socket;
}

describe('startAdmin', () => {
  for (const host of [undefined, '']) {
    it(`listens on 127.0.0.1 when the host is ${JSON.stringify(host)}`, async () => {
      const server = await startAdmin(busyApp().app, { port: 0, host });
      expect(server.address()).to.include({ address: '127.0.0.1' });
    });
  }

  it('serves the routes of adminHandler, with its options', async () => {
    const server = await startAdmin(busyApp().app, { port: 0, token: TOKEN, ready: () => false });
    const answers = ['/livez', '/readyz', '/tree', '/shutdown', '/'].map((path) => ask(server.address().port, path));
    expect((await Promise.all(answers)).map(({ status }) => status)).to.eql([200, 503, 401, 401, 404]);
  });

  it('stays up through the drain and the cleanups, and then answers each /shutdown with 200', async () => {
    const { app, finish } = busyApp({ cleanupTimeout: Infinity });
    const [cleaning, cleaned] = [deferred(), deferred()];
    app.defer('database', () => (cleaning.resolve(), cleaned.promise));
    const server = await startAdmin(app, { port: 0, token: false });
    const { port } = server.address();

    const first = ask(port, '/shutdown');
    await app.stopping;
    expect((await ask(port, '/tree')).body).to.include('report');
    const second = ask(port, '/shutdown', { method: 'POST', body: Buffer.alloc(4 * MEGABYTE) });
    const [request] = await once(server, 'request');
    await once(request, 'end');
    finish();
    await cleaning.promise;
    expect(await ask(port, '/livez')).to.include({ status: 200 });
    expect(await hasSettled(Promise.race([first, second]))).to.equal(false);

    cleaned.resolve();
    for (const answer of [first, second]) expect(await answer).to.include({ status: 200, body: 'stopped\n' });
  });

  it('closes once the lifecycle has stopped, whoever is still connected', async () => {
    const { app, finish } = busyApp();
    const server = await startAdmin(app, { port: 0 });
    const [socket] = await Promise.all([openSilentSocket(server.address().port), once(server, 'connection')]);
    finish();
    await Promise.all([once(server, 'close'), once(socket, 'close'), app.stop()]);
    expect(server.listening).to.equal(false);
  });

  it('closes at once for a lifecycle that has stopped already', async () => {
    const { app, finish } = busyApp();
    finish();
    await app.stop();
    const server = await startAdmin(app, { port: 0 });
    await once(server, 'close');
    expect(server.listening).to.equal(false);
  });

  it('rejects when the port is taken', async () => {
    const { app } = busyApp();
    const { port } = (await startAdmin(app, { port: 0 })).address();
    expect(await rejection(startAdmin(app, { port }))).to.include({ code: 'EADDRINUSE' });
  });

  it('logs a failed accept, and goes on', async () => {
    const log = sinon.stub(console, 'error');
    const server = await startAdmin(busyApp().app, { port: 0 });
    server.emit('error', new Error('accept EMFILE'));
    expect(log.args.join()).to.include('accept EMFILE');
    expect(await ask(server.address().port, '/livez')).to.include({ status: 200 });
  });

  for (const { options, message } of [
    { options: undefined, message: 'port must be a number, got undefined' },
    { options: { port: '9090' }, message: 'port must be a number, got "9090"' },
    { options: { port: 0, host: 1 }, message: 'host must be a string, got 1' },
  ]) {
    it(`says that ${message}`, async () => {
      expect((await rejection(startAdmin(busyApp().app, options))).message).to.include(message);
    });
  }

  describe('under main', () => {
    async function start(FAREWELL_LENGTH = 0) {
      const program = startProgram('spec/fixtures/admin/program.js', [], { env: { TOKEN, FAREWELL_LENGTH } });
      return { program, port: Number((await program.waitFor(/port (\d+)/))[1]) };
    }

    it('answers /shutdown before the process exits, and the token is not in its output', async () => {
      const { program, port } = await start();
      const answer = ask(port, '/shutdown', bearer(TOKEN));
      await program.waitFor(/stopping \(an HTTP request\)/);
      program.child.stdin.end();
      expect(await answer).to.include({ status: 200, body: 'stopped\n' });
      const { code, stdout, stderr } = await program.exited;
      expect(code).to.equal(0);
      expect(stdout + stderr)
        .to.include('cleaned up')
        .and.not.include(TOKEN);
    });

    it('still flushes its output and exits with 0 when SIGTERM follows the answer, as from a kubelet', async () => {
      const { program, port } = await start(MEGABYTE);
      program.child.stdout.pause();
      const answer = ask(port, '/shutdown', bearer(TOKEN));
      await program.waitFor(/stopping/);
      program.child.stdin.end();
      await answer;
      program.kill('SIGTERM');
      program.child.stdout.resume();
      const { code, stdout } = await program.exited;
      expect([code, stdout.slice(-11)]).to.eql([0, 'cleaned up\n']);
    });

    it('does not keep a finished program alive, even with a client connected', async () => {
      const { program, port } = await start();
      await openSilentSocket(port);
      await ask(port, '/livez');
      program.child.stdin.end();
      expect(await program.exited).to.include({ code: 0 });
    });
  });
});
