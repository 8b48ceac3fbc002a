import { expect } from 'chai';
import sinon from 'sinon';
import { sleep, snapshot } from 'stoptree';
import { delay, namesOf, throwing, timedLifecycle } from '../support/lifecycle.js';
import { never, rejection } from '../support/promises.js';

const boom = new Error('boom');
const itsContext = (ctx) => ctx;

describe('a resource', () => {
  it('keeps its context live until close has run, and no longer', async () => {
    const { app } = timedLifecycle();
    const states = [];
    const look = (ctx) => states.push(snapshot(ctx).state);
    app.defer('afterwards', () => look(own));
    const own = await app.resource('db', itsContext, (ctx, resource) => [app.context, ctx, resource].forEach(look));
    expect(snapshot(own).name).to.equal('db');
    expect((await app.stop()).clean).to.equal(true);
    expect(states).to.eql(['done', 'active', 'active', 'done']);
  });

  it('closes in the reverse of the order in which it finished opening', async () => {
    const { app, clock, note, timeline } = timedLifecycle();
    const open = (name, ms) => app.resource(name, delay.bind(null, ms), () => note(name));
    await Promise.all([open('slow', 20), open('quick', 10), clock.tickAsync(20)]);
    await app.stop();
    expect(timeline.slice(2, 4)).to.eql(['20 slow', '20 quick']);
  });

  it('rejects with the failure of open, closes nothing, and stops nothing', async () => {
    const { app } = timedLifecycle();
    const close = sinon.spy();
    expect(await rejection(app.resource('db', throwing(boom), close))).to.equal(boom);
    expect(app.phase).to.equal('running');
    expect([(await app.stop()).clean, close.called]).to.eql([true, false]);
  });

  it('goes on opening during a drain, and is then closed', async () => {
    const { app, finish, note, timeline } = timedLifecycle();
    const open = (ctx) => sleep(ctx.untilDrain, 50).then(() => 'handle');
    const opening = app.resource('db', open, (_, handle) => note(`close ${handle}`));
    void app.stop();
    expect((await finish()).clean).to.equal(true);
    expect(await opening).to.equal('handle');
    expect(timeline).to.eql(['0 stopping', '0 draining', '50 close handle', '50 stopped']);
  });

  it("has its open cancelled with the lifecycle, and rejects with the lifecycle's error", async () => {
    const { app, finish } = timedLifecycle({ grace: 100 });
    const open = sinon.spy((ctx) => sleep(ctx, Infinity));
    const failure = rejection(app.resource('db', open, never));
    void app.stop({ cause: 'deploy' });
    const report = await finish();
    expect([report.duration, namesOf(report.cancelled), report.abandoned]).to.eql([100, ['db'], []]);
    expect(await failure).to.equal(app.context.err);
    expect(open.firstCall.args[0].err.cause).to.equal('deploy');
  });

  for (const [when, ms] of [
    ['after the cancellation', 150],
    ['after the whole stop', 9000],
  ]) {
    it(`is still closed when its open returns ${String(when)}`, async () => {
      const { app, finish, note, timeline } = timedLifecycle({ grace: 100 });
      const failure = rejection(app.resource('db', delay.bind(null, ms), () => note('close')));
      void app.stop();
      await finish();
      expect(timeline).to.include(`${ms} close`);
      expect(await failure).to.equal(app.context.err);
    });
  }

  it('is not opened once the context is done', async () => {
    const { app } = timedLifecycle();
    const open = sinon.spy();
    await app.stop();
    expect(await rejection(app.resource('db', open, never))).to.equal(app.context.err);
    expect(open.called).to.equal(false);
  });

  for (const { what, close, outcome } of [
    { what: 'throws', close: throwing(boom), outcome: { failures: [{ name: 'db', error: boom }] } },
    { what: 'hangs', close: never, outcome: { abandoned: ['db'] } },
  ]) {
    it(`is named in the report, and has its context ended, when its close ${what}`, async () => {
      const { app, finish } = timedLifecycle();
      const own = await app.resource('db', itsContext, close);
      void app.stop();
      expect(await finish()).to.deep.include(outcome);
      expect(own.err.code).to.equal('CANCELLED');
    });
  }
});
