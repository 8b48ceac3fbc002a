import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { ask, expectToLeadToCause, startStuck } from '../support/stuck.js';
import { afterSpec } from '../support/teardown.js';

const UNCLEAN = 'stopped in T, not cleanly';
const ABANDONED = [UNCLEAN, '  cancelled and abandoned:', '    http (T old, cancelled T ago: SIGTERM)'];

async function stop(program) {
  program.kill('SIGTERM');
  const { code, stderr } = await program.exited;
  expect(code).to.equal(143);
  return stderr;
}

/** Runs a program whose handler says when it is stuck, and gives its log. */
async function stopStuckRequest(name, path, { trace, hangUp = false }) {
  const program = startStuck(name, { trace });
  const request = await ask(program, path);
  await program.waitFor(/stuck/);
  if (hangUp) {
    // The server closes its side once it has seen the end of ours.
    request.socket.end();
    await once(request.socket, 'close');
  }
  return stop(program);
}

for (const trace of [false, true]) {
  describe(`the log of a stuck stop leads to the ${trace ? 'line' : 'cause'}`, () => {
    it('for a plain await after a hang-up', async () => {
      const stderr = await stopStuckRequest('plain-await', '/orders/17', { trace, hangUp: true });
      const lines = [...ABANDONED, '      GET /orders/17 (T old, cancelled T ago: disconnected)'];
      expectToLeadToCause('plain-await', stderr, { trace, lines });
      if (trace) expect(stderr).to.match(/at reserveStock \(.*\n +at placeOrder \(/);
    });

    it('for a fetch with no signal', async () => {
      const upstream = createServer().listen(0, '127.0.0.1');
      afterSpec(() => upstream.close().closeAllConnections());
      await once(upstream, 'listening');
      const origin = `http://127.0.0.1:${upstream.address().port}`;
      const program = startStuck('fetch', { trace, env: { UPSTREAM: origin } });
      await Promise.all([ask(program, '/price'), once(upstream, 'request')]);
      const stderr = await stop(program);
      const lines = [...ABANDONED, '      GET /price (T old, cancelled T ago: SIGTERM)'];
      expectToLeadToCause('fetch', stderr, { trace, lines });
      if (trace) expect(stderr).to.include(`GET ${origin} (`).and.not.include('secret');
    });

    it('for an endless event stream', async () => {
      const stderr = await stopStuckRequest('event-stream', '/events', { trace });
      const lines = [UNCLEAN, '  cancelled:', '    http (draining, T old)', '      GET /events (draining, T old)'];
      expectToLeadToCause('event-stream', stderr, { trace, lines });
    });

    for (const [name, path, call] of [
      ['worker', '/thumbnail', 'worker resize.js'],
      ['child', '/export', 'process sh'],
    ]) {
      it(`for a ${name} that does not give way`, async () => {
        const stderr = await stopStuckRequest(name, path, { trace });
        const facts = '(T old, cancelled T ago: SIGTERM)';
        const lines = [...ABANDONED, `      GET ${path} ${facts}`, `        ${call} ${facts}`];
        expectToLeadToCause(name, stderr, { trace, lines });
      });
    }

    it('for a hanging cleanup', async () => {
      const program = startStuck('cleanup', { trace });
      await program.waitFor(/stuck/);
      const lines = [UNCLEAN, '  abandoned cleanups:', '    database (T old, timed out T ago)'];
      expectToLeadToCause('cleanup', await stop(program), { trace, lines });
    });

    it('for a stray interval', async () => {
      const program = startStuck('interval', { trace });
      await program.waitFor(/stuck/);
      program.kill('SIGTERM');
      const [stderr] = await program.waitFor(/stoptree: still running.*\n/);
      const lines = [
        'still running a second after the stop, held by a timer or interval. ' +
          'To see where each was made, run with STOPTREE_TRACE=1',
      ];
      expectToLeadToCause('interval', stderr, { trace, lines, shown: 'still running a second after the stop' });
    });
  });
}
