import { expect } from 'chai';
import sinon from 'sinon';
import { createKey, createLifecycle, sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { delay, drainsIn, throwing, timedLifecycle } from '../support/lifecycle.js';
import { never } from '../support/promises.js';

const TIMES = { grace: 1000, cleanupTimeout: 400 };
const boom = new Error('boom');

/** Defers `cleanups` so that they run in the order written, and stops. Gives the report, with when each started. */
async function runCleanups(rig, cleanups) {
  const starts = {};
  for (const [name, run] of Object.entries(cleanups).reverse()) {
    rig.app.defer(name, (ctx) => ((starts[name] = rig.clock.now), run(ctx)));
  }
  void rig.app.stop();
  return { ...(await rig.finish()), starts };
}

describe('deferred cleanups', () => {
  it('run after the work, last in first out, one at a time', async () => {
    const rig = timedLifecycle();
    rig.app.service('http', drainsIn(100));
    const report = await runCleanups(rig, { a: () => delay(10), b: () => delay(20), c() {} });
    expect(report).to.deep.include({ clean: true, starts: { a: 100, b: 110, c: 130 } });
  });

  it('never run inside the call to stop()', async () => {
    const { app } = timedLifecycle();
    const cleanup = sinon.spy();
    app.defer('db', cleanup);
    const stopped = app.stop();
    expect([cleanup.callCount, app.phase]).to.eql([0, 'stopping']);
    await stopped;
    expect(cleanup.callCount).to.equal(1);
  });

  it("get a live context with the lifecycle's values, whose deadline is the end of the stop", async () => {
    const key = createKey('region');
    const rig = timedLifecycle(TIMES, checkedRoot().withValue(key, 'north'));
    let seen;
    rig.app.service('http', drainsIn(100));
    await runCleanups(rig, {
      look: (ctx) => (seen = [ctx.draining, ctx.deadline, ctx.value(key), rig.app.context.err.code]),
    });
    expect(seen).to.eql([false, 1400, 'north', 'CANCELLED']);
  });

  for (const [what, error, run] of [
    ['throws', boom, throwing(boom)],
    ['rejects with no Error', undefined, () => Promise.reject()],
  ]) {
    it(`go on after one that ${String(what)}, which is a failure`, async () => {
      const rig = timedLifecycle();
      const report = await runCleanups(rig, { bad: run, good() {} });
      expect(report).to.deep.include({ clean: false, failures: [{ name: 'bad', error }], starts: { bad: 0, good: 0 } });
      expect(rig.eventsOf('failed')).to.eql([{ type: 'failed', kind: 'cleanup', name: 'bad', error }]);
    });
  }

  it('overtake one that hangs, with a quarter of the cleanup time left', async () => {
    const report = await runCleanups(timedLifecycle(TIMES), { a: never, b: never, c() {} });
    expect(report).to.deep.include({
      clean: false,
      starts: { a: 0, b: 1300, c: 1375 },
      duration: 1400,
      abandoned: ['a', 'b'],
    });
  });

  it('still wait for one that was overtaken', async () => {
    const report = await runCleanups(timedLifecycle(TIMES), { slow: () => delay(1350), quick() {} });
    expect(report).to.include({ clean: true, duration: 1350 });
  });

  it('keep their turns when one that was overtaken ends', async () => {
    const report = await runCleanups(timedLifecycle(TIMES), { a: () => delay(1310), b: () => delay(30), c() {} });
    expect(report).to.deep.include({ clean: true, starts: { a: 0, b: 1300, c: 1330 } });
  });

  it('overtake none when the stop has no end', async () => {
    const rig = timedLifecycle({ cleanupTimeout: Infinity });
    expect((await runCleanups(rig, { slow: () => delay(20_000), quick() {} })).starts.quick).to.equal(20_000);
  });

  it('name one that ran into its deadline as abandoned, not failed', async () => {
    const rig = timedLifecycle(TIMES);
    const report = await runCleanups(rig, { slow: (ctx) => sleep(ctx, Infinity) });
    expect(report).to.deep.include({ duration: 1400, abandoned: ['slow'], failures: [] });
    expect(rig.eventsOf('failed')).to.eql([]);
  });

  it('name those that never ran, in their order', async () => {
    const report = await runCleanups(timedLifecycle({ grace: 0, cleanupTimeout: 0 }), { a() {}, b() {} });
    expect(report).to.deep.include({ starts: {}, abandoned: ['a', 'b'] });
  });

  it('can hurry the stop from inside, which times the running one out at the new end', async () => {
    const rig = timedLifecycle(TIMES);
    let own;
    const hurry = (ctx) => ((own = ctx), rig.app.stop({ grace: 0 }));
    const report = await runCleanups(rig, { hurry, next() {} });
    expect(report).to.deep.include({ starts: { hurry: 0, next: 300 }, duration: 400, abandoned: ['hurry'] });
    expect(own.err.code).to.equal('DEADLINE_EXCEEDED');
  });

  it('are reported once, even if one calls stop() as it is cut off', async () => {
    const rig = timedLifecycle(TIMES);
    await runCleanups(rig, {
      stubborn(ctx) {
        ctx.onDone(() => void rig.app.stop());
        return rig.app.stop({ grace: 0 });
      },
    });
    expect(rig.eventsOf('stopped')).to.have.length(1);
  });

  it('are reported once, even if one ends after the stop', async () => {
    const rig = timedLifecycle(TIMES);
    const report = await runCleanups(rig, { slow: () => delay(5000).then(throwing(boom)) });
    expect(report).to.deep.include({ abandoned: ['slow'], failures: [] });
    expect(rig.timeline.slice(2)).to.eql(['1400 stopped', '5000 failed slow']);
  });

  for (const [when, ms, start] of [
    ['next', 10, 10],
    ['before the end, should that one hang', 5000, 1300],
  ]) {
    it(`run one that another adds ${String(when)}`, async () => {
      const rig = timedLifecycle(TIMES);
      await runCleanups(rig, {
        async outer() {
          await delay(1);
          rig.app.defer('inner', () => rig.note('inner'));
          await delay(ms - 1);
        },
      });
      expect(rig.timeline).to.include(`${start} inner`);
    });
  }

  it('run one at once that is added while only overtaken ones are left', async () => {
    const rig = timedLifecycle(TIMES);
    setTimeout(() => rig.app.defer('late', () => rig.note('late')), 1350);
    await runCleanups(rig, { hangs: never, quick() {} });
    expect(rig.timeline).to.include('1350 late');
  });

  it('run one at once that is added too late, and tell of its timeout', async () => {
    const { app, clock, eventsOf, note, timeline } = timedLifecycle(TIMES);
    const report = await app.stop();
    app.defer('late', (ctx) => (note('late'), sleep(ctx, Infinity)));
    expect(timeline.at(-1)).to.equal('0 late');
    await clock.runAllAsync();
    expect(timeline.at(-1)).to.equal('400 failed late');
    expect(eventsOf('failed')[0].error.message).to.equal('context "late" timed out');
    expect(report.failures).to.eql([]);
  });

  it('dispose of a disposable, the asynchronous way where it has both', async () => {
    const { app, finish, note, timeline } = timedLifecycle();
    app.defer('sync', { [Symbol.dispose]: () => note('sync') });
    app.defer('both', { [Symbol.dispose]: () => note('wrong'), [Symbol.asyncDispose]: () => delay(10) });
    void app.stop();
    await finish();
    expect(timeline.slice(2)).to.eql(['10 sync', '10 stopped']);
  });

  it('give a Stopper half the time left and the cause, and wait for it', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const stopper = { stop: sinon.spy(), stopped: delay(300) };
    app.service('http', drainsIn(200));
    app.defer('pool', stopper);
    void app.stop({ cause: 'deploy' });
    expect(await finish()).to.include({ clean: true, duration: 300 });
    expect(stopper.stop.args).to.eql([[{ grace: 600, cause: 'deploy' }]]);
  });

  it('stop a lifecycle made under withoutCancel last, and fail with its failures', async () => {
    const { app, finish, note, timeline } = timedLifecycle();
    const logs = createLifecycle(app.context.withoutCancel(), { onEvent() {} });
    logs.service('flusher', (ctx) => ctx.untilDrain.done.then(() => (note('flush'), Promise.reject(boom))));
    app.defer('logs', logs);
    app.service('http', drainsIn(50));
    void app.stop();
    const [{ name, error }] = (await finish()).failures;
    expect(timeline).to.include('50 flush');
    expect([name, error.errors]).to.eql(['logs', [boom]]);
  });
});
