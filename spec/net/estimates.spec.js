// How long a stop waits where the kernel cannot be asked. spec/interop/gvisor.spec.js has a real such kernel.
import net from 'node:net';
import { expect } from 'chai';
import sinon from 'sinon';
import { createLifecycle } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { checkedRoot } from '../support/context.js';
import { head, HTTP1_SERVERS } from '../support/http.js';
import { fakeClock } from '../support/lifecycle.js';
import { MEGABYTE } from '../support/memory.js';
import { hasSettled, turn } from '../support/promises.js';
import { connectPeer, LOOPBACK } from '../support/sockets.js';

const LINGER = 250;

describe('a peer that stays open, on a kernel that cannot be asked', () => {
  let clock;
  beforeEach(() => {
    sinon.stub(process, 'platform').value('darwin');
    clock = fakeClock();
  });

  const sized = (size) => `${'x'.repeat(size)}~`;
  const PROTOCOLS = {
    HTTP: {
      serve: (ctx, options) => {
        const server = HTTP1_SERVERS['HTTP/1.1'].create(({ url }, response) =>
          response.end(sized(Number(url.slice(1)))),
        );
        return serveHttp(ctx, Object.assign(server, { keepAliveTimeout: 0 }), options);
      },
      request: (size) => head(`GET /${size}`),
    },
    TCP: {
      serve: (ctx, options) => {
        const answer = (own, socket) => (
          socket.on('data', (size) => socket.write(sized(Number(size)))),
          own.untilDrain.done
        );
        return serveTcp(ctx, net.createServer(), answer, options);
      },
      request: String,
    },
  };

  async function start(protocol) {
    const lines = [];
    const app = createLifecycle(checkedRoot(), { grace: 60_000, log: ({ message }) => void lines.push(message) });
    const { port } = await new Promise((onListening) => {
      app.service('server', (ctx) => protocol.serve(ctx, { listen: LOOPBACK, onListening }));
    });
    const peer = await connectPeer(port, { allowHalfOpen: true });
    return {
      /** Sends the requests together, and waits for all their answers. */
      ask: async (...sizes) => {
        peer.text = '';
        await peer.write(sizes.map(protocol.request).join(''));
        await peer.waitFor({ test: (text) => text.split('~').length > sizes.length });
        await turn();
      },
      stop: async () => {
        const stopped = app.stop();
        // The clock stands until a linger has joined the two timers of the lifecycle.
        while (!(await hasSettled(stopped))) if (clock.countTimers() > 2) clock.tick(LINGER);
        return { ...(await stopped), lastLine: lines.at(-1) };
      },
    };
  }

  for (const [name, protocol] of Object.entries(PROTOCOLS)) {
    it(`adds no wait for an old answer over ${name}`, async () => {
      const { ask, stop } = await start(protocol);
      await ask(MEGABYTE);
      await clock.tickAsync(11_000);
      expect(await stop()).to.include({ duration: LINGER, lastLine: 'stopped cleanly in 250 ms' });
    });

    it(`gets what is left of the time that its answer needs over ${name}`, async () => {
      const { ask, stop } = await start(protocol);
      await ask(MEGABYTE);
      await clock.tickAsync(8000);
      const { duration, lastLine } = await stop();
      expect(duration).to.be.within(2400, 2750);
      expect(lastLine).to.include('stopped cleanly');
    });

    it(`is named if its answer over ${name} needs more than the longest silence`, async () => {
      const { ask, stop } = await start(protocol);
      await ask(MEGABYTE);
      const { clean, duration, lastLine } = await stop();
      expect([clean, duration]).to.eql([true, 5000 + LINGER]);
      expect(lastLine).to.include('leaving answer on its way to 127.0.0.1 possibly unfinished');
    });
  }

  it('has shown by its further requests that it has the earlier answers', async () => {
    const { ask, stop } = await start(PROTOCOLS.HTTP);
    for (const size of [MEGABYTE, 10, 10]) await ask(size);
    expect((await stop()).duration).to.equal(LINGER);
  });

  for (const [what, batches] of Object.entries({
    'if it pipelines': [[10, MEGABYTE], [10], [10]],
    'by one request alone': [[MEGABYTE], [10]],
  })) {
    it(`has not shown that ${what}`, async () => {
      const { ask, stop } = await start(PROTOCOLS.HTTP);
      for (const sizes of batches) await ask(...sizes);
      expect((await stop()).duration).to.be.above(5000);
    });
  }
});
