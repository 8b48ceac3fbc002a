import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import sinon from 'sinon';
import { all, background, createKey, createLifecycle, detach, every, retry, sleep, snapshot, step } from 'stoptree';
import { httpHandler, serveHttp } from 'stoptree/http';
import { signalContext } from 'stoptree/process';
import { runWorker } from 'stoptree/worker';
import { checkedRoot } from '../support/context.js';
import { projectPath } from '../support/files.js';
import { delay, namesOf, throwing, timedLifecycle } from '../support/lifecycle.js';
import { deferred, hasSettled, rejection, turn } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { scriptedWork } from '../support/sources.js';
import { askOverHttp } from '../support/sweep.js';
import { unhandledDuring } from '../support/unhandled.js';

describe('detach', () => {
  const failure = new Error('failed');
  const logged = () => console.error.args.map(([, text]) => text.split('\n')[0]);
  let work, calls;

  beforeEach(() => {
    work = scriptedWork();
    calls = work.calls;
    sinon.stub(console, 'error');
  });

  it('keeps the values of its caller, but not its deadline, its drain or its end', async () => {
    const [key, request] = [createKey('user'), checkedRoot().withTimeout(60_000)];
    const before = detach(request.withValue(key, 'ann'), 'receipt', work);
    request.cancel();
    const after = detach(request.withValue(key, 'bob').withoutCancel(), 'receipt', work);
    expect(calls.map(({ ctx }) => [ctx.value(key), ctx.deadline, ctx.draining])).to.eql([
      ['ann', undefined, false],
      ['bob', undefined, false],
    ]);
    calls.forEach(({ resolve }, index) => resolve(index));
    expect([await before, await after, calls[0].ctx.err.code]).to.eql([0, 1, 'CANCELLED']);
  });

  it('logs a failure and its own timeout, and leaves no rejection unhandled', async () => {
    const ctx = checkedRoot();
    const unhandled = await unhandledDuring(async () => {
      void detach(ctx, 'at once', throwing(failure));
      void detach(ctx, 'nothing', throwing(undefined));
      await rejection(detach(ctx, 'slow', (own) => sleep(own, Infinity), { timeout: 1 }));
    });
    expect(unhandled).to.eql([]);
    expect(logged()).to.eql([
      'stoptree: "at once" failed: Error: failed',
      'stoptree: "nothing" failed: undefined',
      'stoptree: "slow" failed: TimeoutError: context "slow" timed out',
    ]);
  });

  describe('under a lifecycle', () => {
    /** As a handler does: the session ends, and the task goes on. */
    const detachInSession = (app, task) => app.session('request', (ctx) => void detach(ctx, 'receipt', task));

    it('is waited for before the cleanups, and the stop is clean', async () => {
      const { app, note, timeline, finish } = timedLifecycle();
      app.defer('pool', () => note('pool closed'));
      await detachInSession(app, (ctx) => sleep(ctx, 3000).then(() => note('sent')));
      expect(namesOf(snapshot(app.context).children)).to.eql(['receipt']);
      void app.stop();
      expect((await finish()).clean).to.equal(true);
      expect(timeline).to.eql(['0 stopping', '0 draining', '3000 sent', '3000 pool closed', '3000 stopped']);
    });

    it('is cancelled when the grace ends, unwinds before the cleanups, and is reported once', async () => {
      const { app, note, timeline, finish } = timedLifecycle({ grace: 100 });
      app.defer('pool', () => note('pool closed'));
      await detachInSession(app, (ctx) => sleep(ctx, Infinity).finally(() => delay(50).then(() => note('unwound'))));
      void app.stop();
      const { cancelled, abandoned } = await finish();
      expect(timeline.slice(2)).to.eql(['100 cancelling', '150 unwound', '150 pool closed', '150 stopped']);
      expect([namesOf(cancelled), cancelled[0].children, abandoned, logged()]).to.eql([['receipt'], [], [], []]);
    });

    it('passes the drain on to a loop, and takes the end of untilDrain for no failure', async () => {
      const { app, finish } = timedLifecycle();
      await detachInSession(app, (ctx) => every(ctx, 1000, () => {}));
      await detachInSession(app, (ctx) => sleep(ctx.untilDrain, Infinity));
      void app.stop();
      expect(await finish()).to.include({ clean: true, duration: 0 });
      expect(logged()).to.eql([]);
    });

    it('follows the nearest lifecycle', async () => {
      const outer = createLifecycle(checkedRoot());
      const inner = createLifecycle(outer.context, { grace: 0, onEvent() {} });
      await detachInSession(inner, (ctx) => ctx.done);
      expect([namesOf((await inner.stop()).cancelled), (await outer.stop()).clean]).to.eql([['receipt'], true]);
    });

    it('logs a failure before a cleanup can close the log', async () => {
      const lines = [];
      const app = createLifecycle(checkedRoot(), { log: ({ event }) => lines.push(event) });
      app.defer('log', () => lines.push('closed'));
      await detachInSession(app, (ctx) => ctx.untilDrain.done.then(throwing(failure)));
      await app.stop();
      expect(lines).to.eql(['stopping', 'detached-failed', 'closed', 'stopped']);
    });

    it('holds back the next cleanup when a cleanup starts it', async () => {
      const { app, note, timeline, finish } = timedLifecycle();
      app.defer('pool', () => note('pool closed'));
      app.defer('goodbye', (ctx) => void detach(ctx, 'mail', (own) => sleep(own, 500).then(() => note('sent'))));
      void app.stop();
      expect([(await finish()).clean, timeline.slice(2)]).to.eql([
        true,
        ['500 sent', '500 pool closed', '500 stopped'],
      ]);
    });

    it('runs when a cleanup starts it, until the end of the stop', async () => {
      const { app, note, timeline, finish } = timedLifecycle({ grace: 0 });
      app.defer('goodbye', (ctx) => {
        void detach(ctx, 'quick', (own) => sleep(own, 500).then(() => note('sent')));
        void detach(ctx, 'endless', (own) => own.done.then(() => note('cancelled')));
      });
      void app.stop();
      expect((await finish()).abandoned).to.eql(['goodbye', 'endless']);
      expect(timeline).to.include.members(['500 sent', '2000 cancelled']);
    });

    it('says so when it comes too late, and the last line names it', async () => {
      const lines = [];
      const app = createLifecycle(checkedRoot(), { log: ({ message }) => lines.push(message) });
      app.context.onDone(() => void detach(app.context, 'during', work));
      await app.stop();
      expect(await rejection(detach(app.context, 'after', work))).to.include({ code: 'CANCELLED' });
      expect(calls).to.eql([]);
      expect(lines.join('\n')).to.match(
        /"during" came too late.*\nstopped in .* cutting during.*\n"after" came too late/,
      );
    });
  });

  describe('with no lifecycle', () => {
    for (const [kind, makeRoot] of Object.entries({ testContext: checkedRoot, signalContext })) {
      it(`follows a root from ${kind}, also when it is given that root`, async () => {
        const root = makeRoot();
        const result = detach(root, 'receipt', (ctx) => sleep(ctx, Infinity));
        root.cancel();
        expect([await rejection(result), logged()]).to.eql([root.err, []]);
      });
    }

    it("follows the program's own root above its caller", async () => {
      const root = background.withCancel();
      const result = step(root, 'request', (ctx) => [detach(ctx, 'receipt', (own) => sleep(own, Infinity))]);
      const [detached] = await result;
      expect(await hasSettled(detached)).to.equal(false);
      root.cancel();
      expect(await rejection(detached)).to.equal(root.err);
    });

    const released = (ctx, use) => step(ctx, 'inner', use).finally(() => ctx.cancel());
    for (const [caller, call] of Object.entries({
      'background itself': (start) => start(background),
      'a context of its own'(start) {
        const ctx = background.withCancel();
        start(ctx);
        ctx.cancel();
      },
      'a context with a timeout': (start) => released(background.withTimeout(60_000), start),
      'a step': (start) => step(background, 'outer', (ctx) => step(ctx, 'inner', start)),
      all: (start) => all(background, [start]),
      retry: (start) => retry(background, (ctx) => step(ctx, 'inner', start)),
    })) {
      it(`outlives ${caller} under background`, async () => {
        await call((ctx) => void detach(ctx, 'receipt', work));
        expect([calls[0].ctx.err, calls[0].ctx.deadline]).to.eql([undefined, undefined]);
        calls[0].resolve();
      });
    }

    for (const how of ['finishes', 'is cancelled']) {
      it(`lets a response leave, and keeps a drained server waiting until it ${how}`, async () => {
        const [root, listening] = [background.withCancel(), deferred()];
        const handler = (ctx, _, response) => (void detach(ctx, 'receipt', work), response.end('hello'));
        const server = createServer(httpHandler(handler));
        const serving = serveHttp(root, server, { listen: LOOPBACK, linger: 1, onListening: listening.resolve });
        expect(await askOverHttp((await listening.promise).port)).to.equal('hello');
        root.drain();
        await once(server, 'close');
        await turn();
        expect([await hasSettled(serving), calls[0].ctx.err]).to.eql([false, undefined]);
        if (how === 'is cancelled') root.cancel();
        expect(calls[0].ctx.err).to.equal(root.err);
        calls[0].resolve();
        await serving.catch((error) => expect(error).to.equal(root.err));
      });
    }

    it("keeps a worker's thread until it has finished", async () => {
      const workerData = new Int32Array(new SharedArrayBuffer(4));
      const result = await runWorker(checkedRoot(), projectPath('spec/fixtures/worker/detaching.js'), { workerData });
      expect([result, workerData[0]]).to.eql(['returned', 1]);
    });
  });
});
