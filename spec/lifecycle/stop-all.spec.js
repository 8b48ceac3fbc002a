import { expect } from 'chai';
import sinon from 'sinon';
import { createLifecycle, stopAll } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { drainsIn, throwing, timedLifecycle } from '../support/lifecycle.js';
import { survivingShare } from '../support/memory.js';
import { deferred, hasSettled, never, rejection } from '../support/promises.js';

const boom = new Error('boom');

/** A user's own type, which finishes only when told. */
function scriptedStopper() {
  const { promise, resolve, reject } = deferred();
  return { stop: sinon.spy(), stopped: promise, resolve, reject };
}

describe('stopAll', () => {
  it('asks all at once with its options, and waits for every one', async () => {
    const stoppers = [scriptedStopper(), scriptedStopper()];
    const options = { grace: 5, cause: 'deploy' };
    const result = stopAll(stoppers.values(), options);
    expect(stoppers.map(({ stop }) => stop.args)).to.eql([[[options]], [[options]]]);
    stoppers[0].resolve();
    expect(await hasSettled(result)).to.equal(false);
    stoppers[1].resolve({ failures: [{ error: 'only a lifecycle has failures' }] });
    expect(await result).to.equal(undefined);
  });

  it('resolves for none', async () => {
    expect(await stopAll([])).to.equal(undefined);
  });

  it('rejects with every failure, but only when the others have stopped', async () => {
    const [slow, rejects] = [scriptedStopper(), scriptedStopper()];
    const app = createLifecycle(checkedRoot(), { onEvent() {} });
    app.defer('db', throwing(boom));
    const failure = rejection(
      stopAll([
        { stop: throwing('thrown'), stopped: never() },
        { stop: () => Promise.reject('rejected'), stopped: never() },
        rejects,
        app,
        slow,
      ]),
    );
    rejects.reject('ended badly');
    expect(await hasSettled(failure)).to.equal(false);
    slow.resolve();
    expect(await failure)
      .to.be.instanceOf(AggregateError)
      .and.deep.include({
        errors: ['thrown', 'rejected', 'ended badly', boom],
        message: 'Stopped with failures: thrown; rejected; ended badly; boom',
      });
  });

  it('takes a lifecycle that only had to cancel work for no failure', async () => {
    const { app, finish } = timedLifecycle();
    app.service('slow', drainsIn(Infinity));
    const [, report] = await Promise.all([stopAll([app], { grace: 30 }), finish()]);
    expect(report).to.include({ clean: false, duration: 30 });
  });

  it('is how a lifecycle is disposed of', async () => {
    const { app } = timedLifecycle();
    app.defer('db', throwing(boom));
    expect((await rejection(app[Symbol.asyncDispose]())).errors).to.eql([boom]);
    expect(app.phase).to.equal('stopped');
  });

  it('stops none if one is no Stopper', async () => {
    const stopper = scriptedStopper();
    const { message } = await rejection(stopAll([stopper, { stop() {} }]));
    expect(message).to.contain('each stopper must have stop() and a stopped promise');
    expect(stopper.stop.called).to.equal(false);
  });
});

describe('a lifecycle as a Stopper', () => {
  it('can be stopped, left alone while other work goes on, and waited for later', async () => {
    const { app, clock } = timedLifecycle();
    app.service('http', drainsIn(30));
    void app.stop();
    await clock.tickAsync(29);
    expect(await hasSettled(app.stopped)).to.equal(false);
    await clock.tickAsync(500);
    expect(await app.stopped).to.include({ clean: true, duration: 30 });
  });

  it('is not held by its parent once stopped', async () => {
    const parent = checkedRoot();
    expect(await survivingShare(() => createLifecycle(parent).stop())).to.be.below(0.5);
  });
});
