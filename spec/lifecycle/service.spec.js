import { expect } from 'chai';
import sinon from 'sinon';
import { sleep, snapshot } from 'stoptree';
import { delay, drainsIn, namesOf, throwing, timedLifecycle } from '../support/lifecycle.js';

const boom = new Error('boom');

describe('a service', () => {
  it('starts synchronously, under a child context of its name', async () => {
    const { app } = timedLifecycle();
    const run = sinon.spy(drainsIn(0));
    app.service('http', run);
    expect(snapshot(run.firstCall.args[0]).name).to.equal('http');
    expect(snapshot(app.context).name).to.equal('app');
    expect(namesOf(snapshot(app.context).children)).to.eql(['http']);
    expect((await app.stop()).clean).to.equal(true);
  });

  for (const error of [boom, 'text', null, undefined]) {
    it(`fails the lifecycle by rejecting with ${String(error)}, with no drain delay`, async () => {
      const { app, eventsOf, finish, timeline } = timedLifecycle({ drainDelay: 500 });
      app.service('bad', () => delay(10).then(throwing(error)));
      app.service('good', drainsIn(5));
      expect(await finish()).to.deep.include({ clean: false, cause: error, failures: [{ name: 'bad', error }] });
      expect(timeline).to.eql(['10 failed bad', '10 stopping', '10 draining', '15 stopped']);
      expect(eventsOf('failed')).to.eql([{ type: 'failed', kind: 'service', name: 'bad', error }]);
    });
  }

  it('lets its caller add the other services even if it throws at once', async () => {
    const { app, finish } = timedLifecycle();
    app.service('bad', throwing(boom));
    app.service('good', drainsIn(5));
    expect(await finish()).to.deep.include({ duration: 5, failures: [{ name: 'bad', error: boom }] });
  });

  it('is not also called cancelled when its failure starts a stop without grace', async () => {
    const { app, finish } = timedLifecycle({ grace: 0 });
    app.service('bad', throwing(boom));
    expect((await finish()).cancelled).to.eql([]);
  });

  it('fails the lifecycle by returning before any stop, and is told how to wait', async () => {
    const { app, finish } = timedLifecycle();
    app.service('brief', () => {}, { restart: false });
    const [{ error }] = (await finish()).failures;
    expect(error.message).to.match(/"brief" returned before any stop.*await ctx\.untilDrain\.done.*session\(\)/);
  });

  it('may return during the drain delay', async () => {
    const { app, finish } = timedLifecycle({ drainDelay: 100 });
    app.service('registration', () => app.stopping);
    void app.stop();
    expect(await finish()).to.include({ clean: true, duration: 100 });
  });

  for (const [what, run] of [
    ["untilDrain's error", (ctx) => sleep(ctx.untilDrain, Infinity)],
    ["a library's own AbortError", (ctx) => ctx.untilDrain.done.then(throwing(new DOMException('', 'AbortError')))],
  ]) {
    it(`ends normally with ${String(what)}`, async () => {
      const { app } = timedLifecycle();
      app.service('loop', run);
      expect((await app.stop()).clean).to.equal(true);
    });
  }

  it('is a failure when it throws during the drain', async () => {
    const { app } = timedLifecycle();
    app.service('bad', (ctx) => ctx.untilDrain.done.then(throwing(boom)));
    expect(await app.stop({ cause: 'deploy' })).to.deep.include({
      cause: 'deploy',
      failures: [{ name: 'bad', error: boom }],
    });
  });

  it('is only an event when it throws once cancelled', async () => {
    const { app, eventsOf } = timedLifecycle();
    app.service('bad', (ctx) => ctx.done.then(throwing(boom)));
    expect((await app.stop({ grace: 0 })).failures).to.eql([]);
    expect(eventsOf('failed')).to.eql([{ type: 'failed', kind: 'service', name: 'bad', error: boom }]);
  });

  it('starts during a drain, already draining, and is waited for', async () => {
    const { app, finish } = timedLifecycle();
    app.service('first', drainsIn(10));
    void app.stop();
    app.service('late', drainsIn(30));
    expect(await finish()).to.include({ clean: true, duration: 30 });
  });

  it('is refused once the context is done', async () => {
    const { app } = timedLifecycle();
    const run = sinon.spy();
    await app.stop();
    expect(() => app.service('late', run))
      .to.throw(Error, /^service\(.*"late" comes too late/)
      .with.property('cause', app.context.err);
    expect(run.called).to.equal(false);
  });
});

describe('a service that restarts', () => {
  /** The first `count` pauses of a service that ends at once, with the dice fixed at `random`. */
  async function pauses(restart, random, count) {
    sinon.stub(Math, 'random').returns(random);
    const rig = timedLifecycle({ onEvent: ({ attempt }) => attempt === count && void rig.app.stop() });
    rig.app.service('flaky', () => {}, { restart });
    await rig.finish();
    return rig.eventsOf('restarting').map((event) => event.delay);
  }

  for (const [behaviour, restart, random, expected] of [
    ['doubles its pause from 100 ms to 8 s', true, 0.5, [112, 200, 400, 800, 1600, 3200, 6400, 7000, 7000]],
    ['pauses up to a quarter less, but never below minDelay', { minDelay: 40, maxDelay: 200 }, 0, [40, 60, 120, 150]],
    ['pauses up to a quarter more, but never past maxDelay', { minDelay: 40, maxDelay: 180 }, 0.999, [49, 99, 179]],
    ['keeps one pause when both limits agree', { minDelay: 50, maxDelay: 50 }, 0.9, [50, 50]],
    ['takes a maxDelay below the default minDelay', { maxDelay: 20 }, 0.9, [20, 20]],
    ['takes a minDelay above the default maxDelay', { minDelay: 60_000 }, 0.1, [60_000, 60_000]],
    ['does not round a pause down to nothing', { minDelay: 0.5 }, 0, [0.5]],
    ['waits for the stop after a pause of Infinity', { minDelay: Infinity }, 0.5, [Infinity]],
  ]) {
    it(behaviour, async () => {
      expect(await pauses(restart, random, expected.length)).to.eql(expected);
    });
  }

  it('runs again after each pause, with its last context released and its failures only events', async () => {
    const { app, clock, eventsOf, note, timeline } = timedLifecycle();
    const run = sinon.spy(() => (note('run'), Promise.reject(boom)));
    app.service('flaky', run, { restart: { minDelay: 50, maxDelay: 50 } });
    await clock.tickAsync(60);
    expect(timeline).to.eql([0, 50].flatMap((at) => [`${at} run`, `${at} failed flaky`, `${at} restarting flaky`]));
    expect(eventsOf('restarting')[1]).to.eql({ type: 'restarting', name: 'flaky', attempt: 2, delay: 50 });
    expect(run.firstCall.args[0].err.code).to.equal('CANCELLED');
    expect((await app.stop()).clean).to.equal(true);
  });

  it('starts its pauses over after a run that outlasted maxDelay', async () => {
    const { app, clock, eventsOf, finish } = timedLifecycle();
    const lengths = [0, 0, 1000, 1001, 0];
    const run = (ctx) => sleep(ctx.untilDrain, lengths.shift() ?? Infinity);
    app.service('flaky', run, { restart: { maxDelay: 1000 } });
    await clock.tickAsync(10_000);
    void app.stop();
    await finish();
    expect(eventsOf('restarting').map(({ attempt }) => attempt)).to.eql([1, 2, 3, 1, 2]);
  });

  for (const [behaviour, maxFailures, script] of [
    ['fails the lifecycle after more than maxFailures in a row', 2, ['fail', 'fail', 'fail']],
    ['fails the lifecycle at once under a maxFailures of 0', 0, ['return', 'fail']],
    ['counts its failures afresh after a return', 1, ['fail', 'return', 'fail', 'fail']],
    ['counts its failures afresh after a long run', 1, ['fail', 'fail late', 'fail']],
  ]) {
    it(behaviour, async () => {
      const { app, finish } = timedLifecycle();
      const run = sinon.spy(async () => {
        const step = script[run.callCount - 1];
        if (step === 'fail late') await delay(8001);
        if (step !== 'return') throw boom;
      });
      app.service('flaky', run, { restart: { maxFailures } });
      expect((await finish()).failures).to.eql([{ name: 'flaky', error: boom }]);
      expect(run.callCount).to.equal(script.length);
    });
  }

  it('has its pause cut short by a stop, and does not run again', async () => {
    const { app, clock } = timedLifecycle();
    const run = sinon.spy();
    app.service('flaky', run, { restart: true });
    await clock.tickAsync(50);
    expect(await app.stop()).to.include({ clean: true, duration: 0 });
    expect([run.callCount, clock.countTimers()]).to.eql([1, 0]);
  });

  it('still restarts during the drain delay, but not after the drain', async () => {
    const { app, finish, timeline } = timedLifecycle({ drainDelay: 100 });
    app.service('flaky', () => delay(40), { restart: { minDelay: 30, maxDelay: 30 } });
    void app.stop();
    await finish();
    expect(timeline).to.eql(['0 stopping', '40 restarting flaky', '100 draining', '110 stopped']);
  });
});
