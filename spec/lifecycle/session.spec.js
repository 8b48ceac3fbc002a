import { expect } from 'chai';
import sinon from 'sinon';
import { sleep, snapshot } from 'stoptree';
import { drainsIn, namesOf, throwing, timedLifecycle } from '../support/lifecycle.js';
import { rejection, turn } from '../support/promises.js';

const boom = new Error('boom');

describe('a session', () => {
  it('gives its result, and has its named context released', async () => {
    const { app } = timedLifecycle();
    const ctx = await app.session('job', (own) => own);
    expect(snapshot(ctx)).to.include({ name: 'job', state: 'done' });
    expect(app.phase).to.equal('running');
    await app.stop();
  });

  it('rejects with its failure, which is an event that neither stops the lifecycle nor is kept', async () => {
    const { app, eventsOf } = timedLifecycle();
    expect(await rejection(app.session('job', throwing(boom)))).to.equal(boom);
    expect(eventsOf('failed')).to.eql([{ type: 'failed', kind: 'session', name: 'job', error: boom }]);
    expect(app.phase).to.equal('running');
    expect((await app.stop()).clean).to.equal(true);
  });

  it('is safe to ignore when it fails', async () => {
    const { app } = timedLifecycle();
    const onUnhandled = sinon.spy();
    process.on('unhandledRejection', onUnhandled);
    void app.session('job', throwing(boom));
    await turn();
    process.off('unhandledRejection', onUnhandled);
    expect(onUnhandled.called).to.equal(false);
    await app.stop();
  });

  it('is accepted during the drain, and waited for', async () => {
    const { app, finish } = timedLifecycle();
    app.service('http', drainsIn(10));
    void app.stop();
    void app.session('late', (ctx) => sleep(ctx, 50));
    expect(await finish()).to.include({ clean: true, duration: 50 });
  });

  it("rejects with the context's error when cancelled, which is no failure", async () => {
    const { app, eventsOf } = timedLifecycle();
    const result = app.session('slow', (ctx) => sleep(ctx, Infinity));
    expect(namesOf((await app.stop({ grace: 0 })).cancelled)).to.eql(['slow']);
    expect(await rejection(result)).to.equal(app.context.err);
    expect(eventsOf('failed')).to.eql([]);
  });

  it('does not start once the context is done', async () => {
    const { app } = timedLifecycle();
    const run = sinon.spy();
    await app.stop();
    expect(await rejection(app.session('late', run))).to.equal(app.context.err);
    expect(run.called).to.equal(false);
  });
});
