import { expect } from 'chai';
import sinon from 'sinon';
import { createLifecycle, sleep, snapshot } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { delay, drainsIn, namesOf, timedLifecycle } from '../support/lifecycle.js';
import { hasSettled, never } from '../support/promises.js';

const TIMES = { drainDelay: 100, grace: 1000, cleanupTimeout: 400 };

/** With a service and a cleanup that never end, every step takes its full time. */
function stuckLifecycle(options = TIMES) {
  const rig = timedLifecycle(options);
  rig.app.service('stuck', never);
  rig.app.defer('hangs', () => (rig.note('cleanup'), never()));
  return rig;
}

function stepsAt(times) {
  return ['stopping', 'draining', 'cancelling', 'cleanup', 'stopped'].map((step, index) => `${times[index]} ${step}`);
}

const stop = (options) => (rig) => void rig.app.stop(options);
const fail = ({ app }) => app.fail('check', new Error('broken'));
const drainParent = ({ parent }) => parent.drain();
const cancelParent = ({ parent }) => parent.cancel();
const withoutFailures = (timeline) => timeline.filter((line) => !line.includes('failed'));

describe('the timeline of a stop', () => {
  it('ends by 9 s with the defaults', async () => {
    const { app, finish, timeline } = stuckLifecycle({});
    void app.stop();
    expect(await finish()).to.include({ clean: false, duration: 9000 });
    expect(timeline).to.eql(stepsAt([0, 0, 7000, 8000, 9000]));
  });

  for (const [behaviour, start, times] of [
    ['stop() takes the drain delay, the grace and the cleanup time', stop(), [0, 100, 1100, 1300, 1500]],
    ['stop() may shorten the grace', stop({ grace: 50 }), [0, 100, 150, 350, 550]],
    ['the first stop() may lengthen the grace', stop({ grace: 5000 }), [0, 100, 5100, 5300, 5500]],
    ['a grace of zero skips the drain delay too', stop({ grace: 0 }), [0, 0, 0, 200, 400]],
    ['a failure skips the drain delay', fail, [0, 0, 1000, 1200, 1400]],
    ["a parent's drain skips the drain delay", drainParent, [0, 0, 1000, 1200, 1400]],
    ["a parent's cancellation leaves no grace", cancelParent, [0, 0, 0, 200, 400]],
  ]) {
    it(behaviour, async () => {
      const rig = stuckLifecycle();
      start(rig);
      const report = await rig.finish();
      expect(withoutFailures(rig.timeline)).to.eql(stepsAt(times));
      expect(namesOf(report.cancelled)).to.eql(['stuck']);
      expect(report.abandoned).to.eql(['stuck', 'hangs']);
    });
  }

  for (const [behaviour, moment, again, times] of [
    ['a second stop() changes nothing in the drain delay', 50, stop(), [0, 100, 1100, 1300, 1500]],
    ['a second stop() changes nothing in the grace', 500, stop(), [0, 100, 1100, 1300, 1500]],
    ['a later, longer grace is ignored', 50, stop({ grace: 9000 }), [0, 100, 1100, 1300, 1500]],
    ['a shorter grace in the drain delay counts from the drain', 50, stop({ grace: 20 }), [0, 100, 120, 320, 520]],
    ['a shorter grace after the drain counts from that call', 500, stop({ grace: 20 }), [0, 100, 520, 720, 920]],
    ['a grace of zero ends the drain delay', 50, stop({ grace: 0 }), [0, 50, 50, 250, 450]],
    ['a grace of zero ends the grace', 500, stop({ grace: 0 }), [0, 100, 500, 700, 900]],
    ['a grace of zero takes no time from unwinding', 1200, stop({ grace: 0 }), [0, 100, 1100, 1300, 1500]],
    ['a grace of zero takes no cleanup time', 1400, stop({ grace: 0 }), [0, 100, 1100, 1300, 1500]],
    ['a failure ends the drain delay', 50, fail, [0, 50, 1050, 1250, 1450]],
    ['a failure leaves the grace as it is', 500, fail, [0, 100, 1100, 1300, 1500]],
    ["a parent's drain ends the drain delay", 50, drainParent, [0, 50, 1050, 1250, 1450]],
    ["a parent's cancellation ends the drain delay", 50, cancelParent, [0, 50, 50, 250, 450]],
    ["a parent's cancellation ends the grace", 500, cancelParent, [0, 100, 500, 700, 900]],
  ]) {
    it(behaviour, async () => {
      const rig = stuckLifecycle();
      void rig.app.stop({ cause: 'first' });
      await rig.clock.tickAsync(moment);
      again(rig);
      expect((await rig.finish()).cause).to.equal('first');
      expect(withoutFailures(rig.timeline)).to.eql(stepsAt(times));
    });
  }

  it('keeps a longer grace than its own when asked to stop again', async () => {
    const { app, finish, timeline } = stuckLifecycle();
    void app.stop({ grace: 5000 });
    void app.stop();
    await finish();
    expect(timeline).to.eql(stepsAt([0, 100, 5100, 5300, 5500]));
  });

  it('keeps a shortened grace when a failure then ends the drain delay', async () => {
    const rig = stuckLifecycle();
    void rig.app.stop();
    void rig.app.stop({ grace: 20 });
    fail(rig);
    await rig.finish();
    expect(withoutFailures(rig.timeline)).to.eql(stepsAt([0, 0, 20, 220, 420]));
  });

  for (const [what, hurry] of [
    ['a grace of zero', stop({ grace: 0 })],
    ["a parent's cancellation", cancelParent],
  ]) {
    it(`lets ${String(what)} take the unused grace from the cleanups`, async () => {
      const rig = timedLifecycle(TIMES);
      rig.app.defer('hangs', never);
      void rig.app.stop();
      await rig.clock.tickAsync(300);
      hurry(rig);
      expect(await rig.finish()).to.deep.include({ duration: 700, abandoned: ['hangs'] });
    });
  }

  it('takes no time before any work', async () => {
    const { app, clock, timeline } = timedLifecycle();
    expect(await app.stop()).to.eql({
      clean: true,
      cause: undefined,
      duration: 0,
      failures: [],
      cancelled: [],
      abandoned: [],
    });
    expect(timeline).to.eql(['0 stopping', '0 draining', '0 stopped']);
    expect(clock.countTimers()).to.equal(0);
  });

  it('waits out the drain delay even when idle, stopping but still active', async () => {
    const { app, clock, finish, timeline } = timedLifecycle(TIMES);
    expect(app.phase).to.equal('running');
    expect(await hasSettled(app.stopping)).to.equal(false);
    expect(app.stop({ cause: 'deploy' })).to.equal(app.stopped);
    expect(await app.stopping).to.equal('deploy');
    await clock.tickAsync(99);
    expect([app.phase, app.context.draining]).to.eql(['stopping', false]);
    await finish();
    expect(timeline).to.eql(['0 stopping', '100 draining', '100 stopped']);
  });

  it('ends each step as soon as nothing is left to wait for', async () => {
    const { app, clock, finish, note, timeline } = timedLifecycle(TIMES);
    app.service('quick', drainsIn(10));
    void app.session('slow', (ctx) => sleep(ctx, 1250));
    app.defer('flush', () => (note('cleanup'), delay(5)));
    await clock.tickAsync(1000);
    void app.stop();
    expect(await finish()).to.include({ clean: true, duration: 255 });
    expect(timeline).to.eql(['1000 stopping', '1100 draining', '1250 cleanup', '1255 stopped']);
  });

  it('runs the cleanups as soon as cancelled work has unwound', async () => {
    const { app, finish, note, timeline } = timedLifecycle(TIMES);
    app.service('slow', (ctx) => ctx.done.then(() => delay(30)));
    app.defer('flush', () => note('cleanup'));
    void app.stop();
    expect(await finish()).to.deep.include({ clean: false, abandoned: [] });
    expect(timeline).to.eql(stepsAt([0, 100, 1100, 1130, 1130]));
  });

  it('waits as long as it takes under a grace of Infinity', async () => {
    const { app, finish } = timedLifecycle({ grace: Infinity });
    app.service('slow', drainsIn(600_000));
    void app.stop();
    expect(await finish()).to.include({ clean: true, duration: 600_000 });
  });

  it('can be started from inside a service, which counts as work until it returns', async () => {
    const { app, finish, timeline } = timedLifecycle();
    app.service('quitter', async (ctx) => {
      void app.stop();
      await sleep(ctx, 20);
    });
    expect((await finish()).clean).to.equal(true);
    expect(timeline).to.eql(['0 stopping', '0 draining', '20 stopped']);
  });

  it('abandons a service that awaits its own stop', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    app.service('knot', () => app.stop());
    expect(await finish()).to.deep.include({ duration: 1300, abandoned: ['knot'] });
  });

  for (const type of ['stopping', 'draining']) {
    it(`keeps its events in order when onEvent hurries it on '${type}'`, async () => {
      const rig = stuckLifecycle({ onEvent: (event) => event.type === type && void rig.app.stop({ grace: 0 }) });
      void rig.app.stop();
      await rig.finish();
      expect(rig.timeline).to.eql(stepsAt([0, 0, 0, 1000, 2000]));
    });
  }

  it('is not stretched by a call of stop() in every millisecond', async () => {
    const { app, finish } = stuckLifecycle({ grace: 0, cleanupTimeout: 40 });
    for (let moment = 0; moment < 60; moment++) setTimeout(() => void app.stop(), moment);
    expect((await finish()).duration).to.equal(40);
  });

  it('follows a clock that fakes only setTimeout', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const app = createLifecycle(checkedRoot(), { grace: 60_000, cleanupTimeout: 30_000, onEvent() {} });
    let remaining;
    app.service('slow', (ctx) => ctx.done);
    app.defer('look', (ctx) => (remaining = ctx.remaining));
    void app.stop();
    await clock.tickAsync(60_000);
    expect(app.phase).to.equal('stopped');
    expect(remaining).to.be.at.most(30_000);
  });

  it('is not clean with both a failure and cancelled work', async () => {
    const rig = timedLifecycle();
    rig.app.service('slow', (ctx) => ctx.done);
    fail(rig);
    expect(await rig.finish()).to.deep.include({ clean: false, abandoned: [] });
  });

  it('does nothing more once it has stopped', async () => {
    const { app, clock, timeline } = timedLifecycle();
    const report = await app.stop();
    expect(await app.stop({ grace: 0, cause: 'late' })).to.equal(report);
    expect([timeline.length, clock.countTimers(), app.phase]).to.eql([3, 0, 'stopped']);
  });

  it('hands its cause to the drain and the cancellation, and leaves its parent', async () => {
    const { app, parent, finish } = stuckLifecycle({ name: 'billing' });
    expect(namesOf(snapshot(parent).children)).to.eql(['billing']);
    void app.stop({ cause: 'deploy' });
    await finish();
    expect([app.context.untilDrain.err.cause, app.context.err.cause]).to.eql(['deploy', 'deploy']);
    expect(snapshot(parent)).to.deep.include({ state: 'active', children: [], others: 0 });
  });

  for (const step of ['drain', 'cancel']) {
    it(`takes the cause of a parent's ${step}, even one from before it was made`, async () => {
      const parent = checkedRoot();
      parent[step]('early');
      expect(await timedLifecycle(TIMES, parent).app.stopped).to.include({ clean: true, cause: 'early', duration: 0 });
    });
  }

  it("stops at a parent's deadline, with its error as the cause", async () => {
    const parent = checkedRoot().withTimeout(0);
    const { cause } = await timedLifecycle(TIMES, parent).app.stopped;
    expect(cause).to.equal(parent.err).and.include({ code: 'DEADLINE_EXCEEDED' });
    parent.cancel();
  });
});
