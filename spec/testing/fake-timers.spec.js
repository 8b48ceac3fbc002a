// Jest and Vitest share Sinon's implementation, and spec/package/ runs them for real.
import { mock } from 'node:test';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createLifecycle, every } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { never, turn } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

function nodeMock(options) {
  return () => {
    // Node 20 and 22 call the API experimental.
    const warn = sinon.stub(process, 'emitWarning');
    mock.timers.enable(options);
    warn.restore();
    afterSpec(() => mock.timers.reset());
    return { tick: (ms) => mock.timers.tick(ms), restore: () => mock.timers.reset() };
  };
}

const sinonWith =
  (...others) =>
  () =>
    sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', ...others] });

const CLOCKS = {
  "node:test's setTimeout": nodeMock({ apis: ['setTimeout'] }),
  "node:test's setTimeout and Date": nodeMock({ apis: ['setTimeout', 'Date'], now: Date.UTC(2030, 0, 1) }),
  "Sinon's setTimeout": sinonWith(),
  "Sinon's setTimeout and Date": sinonWith('Date'),
  "Sinon's setTimeout, Date and performance": sinonWith('Date', 'performance'),
};

for (const [name, install] of Object.entries(CLOCKS)) {
  describe(`under ${name}`, () => {
    /** Whether a deadline fires on the millisecond, and `remaining` follows. */
    function expectDeadlineToWork(clock, meanwhile = () => {}) {
      const ctx = background.withTimeout(60_000);
      meanwhile();
      clock.tick(59_000);
      expect([ctx.remaining, ctx.err]).to.eql([1000, undefined]);
      clock.tick(1000);
      expect([ctx.remaining, ctx.err?.code]).to.eql([0, 'DEADLINE_EXCEEDED']);
    }

    it('a deadline and the time that remains follow the fake clock', () => expectDeadlineToWork(install()));

    it('`every` skips the beats of a slow run', async () => {
      const [clock, ctx, times] = [install(), checkedRoot(), []];
      let time = 0;
      const beating = every(ctx, 100, () => times.push(time) === 1 && new Promise((done) => setTimeout(done, 250)));
      while (time < 400) {
        await turn();
        time += 50;
        clock.tick(50);
      }
      await turn();
      ctx.drain();
      await beating;
      expect(times).to.eql([0, 300, 400]);
    });

    it("a stop's timeline and its duration follow it", async () => {
      const clock = install();
      const app = createLifecycle(background, { onEvent() {} });
      app.service('stuck', never);
      app.defer('stuck too', never);
      let elapsed = 0;
      void app.stop();
      for (await turn(); app.phase !== 'stopped' && elapsed < 60_000; await turn()) {
        elapsed += 100;
        clock.tick(100);
      }
      expect([elapsed, (await app.stopped).duration]).to.eql([9000, 9000]);
    });

    const orders = {
      'before the timers are removed': (clock, release) => (release(), clock.restore()),
      'after the timers are removed': (clock, release) => (clock.restore(), release()),
    };
    for (const [order, tearDown] of Object.entries(orders)) {
      it(`the next test loses no timer if a root is cancelled ${order}`, () => {
        const [clock, root] = [install(), background.withCancel()];
        for (const ms of [30, 10, 20]) root.withTimeout(ms);
        tearDown(clock, () => root.cancel());
        expectDeadlineToWork(install());
      });
    }

    it('the next test loses no timer if a root is cancelled only during it', () => {
      const clock = install();
      const left = background.withTimeout(10);
      clock.restore();
      expectDeadlineToWork(install(), () => left.cancel());
    });

    it('the real clock is back once the timers are removed', async () => {
      const earlier = background.withTimeout(3_600_000);
      const clock = install();
      background.withTimeout(1).cancel();
      earlier.throwIfDone();
      clock.tick(7_200_000);
      clock.restore();
      expect(earlier.remaining).to.be.within(3_000_000, 3_600_000);
      earlier.cancel();
      expect(await background.withTimeout(1).done).to.include({ code: 'DEADLINE_EXCEEDED' });
    });
  });
}
