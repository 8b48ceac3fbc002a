import http from 'node:http';
import net from 'node:net';
import { expect } from 'chai';
import * as stoptree from 'stoptree';
import { httpHandler, httpStatus, serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { pipeline } from 'stoptree/stream';
import { ask } from '../support/admin.js';
import { openRawCall, startEcho } from '../support/grpc.js';
import { throwing } from '../support/lifecycle.js';
import { ODD_VALUES } from '../support/odd-values.js';
import { startProgram } from '../support/program.js';
import { connectPeer, LOOPBACK } from '../support/sockets.js';
import { unhandledDuring } from '../support/unhandled.js';

const { all, any, background, consume, createLifecycle, detach, every, forEach, group, retry, step } = stoptree;

/** Each runs `fail` under `ctx`, and rejects. */
const CALLS = {
  step: (ctx, fail) => step(ctx, 'step', fail),
  all: (ctx, fail) => all(ctx, [fail, fail]),
  any: (ctx, fail) => any(ctx, [fail, fail]),
  group: (ctx, fail) => group(ctx, async (_, go) => void go(fail)),
  forEach: (ctx, fail) => forEach(ctx, [1, 2], fail),
  retry: (ctx, fail) => retry(ctx, fail, { attempts: 2, minDelay: 0 }),
  consume: (ctx, fail) => consume(ctx, [1], fail),
  every: (ctx, fail) => every(ctx, 1, fail),
  pipeline: (ctx, fail) => pipeline(ctx, [1], fail),
};

for (const [what, make] of Object.entries(ODD_VALUES)) {
  describe(`throwing ${what}`, () => {
    const value = make();
    const fail = throwing(value);

    /** Runs `setup` and then a stop, which has to run its cleanups and tell its story in small entries. */
    async function expectOrderlyStop(setup) {
      const entries = [];
      const app = createLifecycle(background, { log: (entry) => void entries.push(entry) });
      let hasCleanedUp = false;
      app.defer('note', () => (hasCleanedUp = true));
      const unhandled = await unhandledDuring(async () => {
        await setup(app);
        await app.stop();
      });
      expect([unhandled.length, hasCleanedUp]).to.eql([0, true]);
      expect(entries.map(({ event }) => event))
        .to.include('stopped')
        .and.not.include('callback-failed');
      for (const entry of entries) expect(JSON.stringify(entry).length).to.be.at.most(32_000);
      return app.stopped;
    }

    it('in a service, a session, a cleanup and an inner lifecycle skips no cleanup', async () => {
      const { failures } = await expectOrderlyStop((app) => {
        const inner = createLifecycle(app.context);
        inner.defer('inner', fail);
        app.defer('cleanup', fail);
        app.defer('detached', (ctx) => detach(ctx, 'job', fail).catch(() => {}));
        app.session('session', fail).catch(() => {});
        app.service('late', (ctx) => ctx.untilDrain.done.then(fail));
        app.service('service', fail);
      });
      expect(failures.filter(({ error }) => error === value).map(({ name }) => name)).to.include('service');
    });

    it('as the cause of a stop, a cancellation or an abort does no harm', async () => {
      await expectOrderlyStop(async (app) => {
        const controller = new AbortController();
        const [cancelled, following] = [
          app.context.withCancel(),
          app.context.withCancel({ signal: controller.signal }),
        ];
        cancelled.cancel(value);
        controller.abort(value);
        for (const ctx of [cancelled, following]) {
          expect(ctx.err.cause === value).to.equal(true);
          expect([stoptree.endedBy(ctx, ctx.err), httpStatus(ctx, ctx.err)]).to.eql([true, 503]);
          httpStatus(ctx, value);
          await step(ctx, 'step', fail).catch(() => {});
        }
        expect(stoptree.isContextError(value)).to.equal(false);
        void app.stop({ cause: value });
      });
    });

    for (const when of ['live', 'draining', 'cancelled']) {
      it(`in a task whose context is ${when} reaches the caller or the log`, async () => {
        await expectOrderlyStop(async (app) => {
          for (const [name, call] of Object.entries(CALLS)) {
            const ctx = app.context.withCancel();
            const end = { draining: () => ctx.drain(), cancelled: () => ctx.cancel() }[when];
            const [error] = await call(ctx, () => (end?.(), fail())).then(
              () => [value],
              (thrown) => [name === 'any' && thrown !== ctx.err ? value : thrown],
            );
            expect(error === value || error === ctx.untilDrain.err, name).to.equal(true);
            ctx.cancel();
          }
        });
      });
    }

    it('in a handler fails that request alone', async () => {
      await expectOrderlyStop(async (app) => {
        const portOf = (serve) =>
          new Promise((resolve) => {
            app.service('server', (ctx) => serve(ctx, { listen: LOOPBACK, onListening: ({ port }) => resolve(port) }));
          });
        const httpPort = await portOf((ctx, options) => serveHttp(ctx, http.createServer(httpHandler(fail)), options));
        const tcpPort = await portOf((ctx, options) => serveTcp(ctx, net.createServer(), fail, options));
        expect(await ask(httpPort, '/')).to.include({ status: 500 });
        expect(await (await connectPeer(tcpPort)).ended).to.equal('');

        const { port } = await startEcho({ clientStream: fail }, { onError() {}, toStatus: () => undefined });
        const { stream, code } = openRawCall(port, 'ClientStream');
        stream.resume().end();
        expect(await code).to.be.oneOf(['UNKNOWN', 'INTERNAL']);
      });
    });

    for (const entry of ['main', 'script']) {
      it(`in a worker, uncaught and in the task of ${entry} skips no cleanup`, async () => {
        const { code, stdout, stderr } = await startProgram('spec/fixtures/process/odd-values.js', [entry, what])
          .exited;
        expect([code, stdout], stderr.slice(0, 2000)).to.eql([1, 'the worker rejected\ncleaned up\n']);
        expect(stderr.length).to.be.below(100_000);
      });
    }
  });
}
