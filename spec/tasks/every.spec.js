import { expect } from 'chai';
import sinon from 'sinon';
import { every, sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { deferred, hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';

describe('every', () => {
  const failure = new Error('failed');
  let clock, ctx, work;
  beforeEach(() => {
    clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
    clock.tick(1234);
    ctx = checkedRoot();
    work = scriptedWork();
  });

  const schedules = [
    ['runs now and on each beat, without drift', [30, 70, 0], [0, 100, 200, 300, 400, 500]],
    ['skips the beats that a slow run misses', [250, 101], [0, 300, 500]],
    // A timer takes at least 1 ms.
    ['keeps the beat on which a run ends', [100], [0, 101, 200, 300, 400, 500]],
  ];
  for (const [title, durations, expected] of schedules) {
    it(title, async () => {
      const [start, times] = [clock.now, []];
      const beating = every(ctx, 100, (own) => sleep(own, durations[times.push(clock.now - start) - 1] ?? 0));
      await clock.tickAsync(550);
      ctx.drain();
      await beating;
      expect(times).to.deep.equal(expected);
    });
  }

  it('keeps the beat when only setTimeout is faked', async () => {
    clock.restore();
    clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const task = sinon.fake();
    const beating = every(ctx, 3_600_000, task);
    await clock.tickAsync(3.5 * 3_600_000);
    ctx.drain();
    await beating;
    expect(task.callCount).to.equal(4);
  });

  it('lets the run in hand finish on a drain, releases its context, and resolves', async () => {
    const beating = every(ctx, 100, work);
    const [run] = work.calls;
    ctx.drain();
    expect([await hasSettled(beating), run.ctx.err]).to.deep.equal([false, undefined]);
    run.resolve();
    expect([await beating, run.ctx.err.code, clock.countTimers()]).to.deep.equal([undefined, 'CANCELLED', 0]);
  });

  it('takes a run that the drain interrupted for a normal end', async () => {
    const beating = every(ctx, 100, (own) => sleep(own.untilDrain, 50));
    ctx.drain();
    expect(await beating).to.equal(undefined);
  });

  it('runs nothing under a context that is draining or done', async () => {
    ctx.drain();
    await every(ctx, 100, work);
    ctx.cancel();
    expect([await rejection(every(ctx, 100, work)), work.calls]).to.deep.equal([ctx.err, []]);
  });

  it('rejects with ctx.err on a cancel between runs', async () => {
    const beating = every(ctx, Infinity, () => {});
    await turn();
    ctx.cancel();
    expect([await rejection(beating), clock.countTimers()]).to.deep.equal([ctx.err, 0]);
  });

  it('waits for the run in hand on a cancel, and rejects with ctx.err whatever that throws', async () => {
    const beating = every(ctx, 100, work);
    ctx.cancel();
    expect(await hasSettled(beating)).to.equal(false);
    work.calls[0].reject(failure);
    expect(await rejection(beating)).to.equal(ctx.err);
  });

  it('rejects with a failure, or with what onError throws', async () => {
    expect(await rejection(every(ctx, 100, sinon.fake.throws(failure)))).to.equal(failure);
    const onError = sinon.fake.rejects(failure);
    expect(await rejection(every(ctx, 100, sinon.fake.rejects('run'), { onError }))).to.equal(failure);
  });

  it('carries on once onError has taken a failure, with the context of the run released by then', async () => {
    const taken = deferred();
    const onError = sinon.fake.returns(taken.promise);
    const beating = every(ctx, 100, work, { onError });
    work.calls[0].reject(failure);
    await clock.tickAsync(150);
    expect([onError.args, work.calls.map((run) => run.ctx.err?.code)]).to.deep.equal([[[failure]], ['CANCELLED']]);
    taken.resolve();
    await clock.tickAsync(50);
    work.calls[1].resolve();
    ctx.drain();
    await beating;
  });
});
