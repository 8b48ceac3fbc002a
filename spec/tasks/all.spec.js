import { expect } from 'chai';
import sinon from 'sinon';
import { all, createKey } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';

describe('all', () => {
  const failure = new Error('failed');
  let ctx, work, calls, pulled, isClosed;

  function* endless(task = work) {
    try {
      for (;;) {
        pulled++;
        yield task;
      }
    } finally {
      isClosed = true;
    }
  }

  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    [calls, pulled, isClosed] = [work.calls, 0, false];
  });

  it('starts every task at once, and gives the results in the order of the tasks', async () => {
    const results = all(ctx, [work, () => 'plain', work]);
    calls[1].resolve('last');
    await turn();
    calls[0].resolve('first');
    expect(await results).to.deep.equal(['first', 'plain', 'last']);
  });

  it('resolves with nothing for no tasks', async () => {
    expect(await all(ctx, [])).to.deep.equal([]);
  });

  it('gives each task a child context, released when that task returns', async () => {
    const key = createKey('key');
    const results = all(ctx.withValue(key, 'value'), [work, work]);
    calls[0].resolve();
    await turn();
    expect(calls.map((call) => [call.ctx.value(key), call.ctx.err?.code])).to.deep.equal([
      ['value', 'CANCELLED'],
      ['value', undefined],
    ]);
    calls[1].resolve();
    await results;
  });

  it('cancels the rest on the first failure, waits for them, and rejects with that failure', async () => {
    const results = all(ctx, [work, work]);
    calls[1].reject(failure);
    expect(await hasSettled(results)).to.equal(false);
    expect([calls[0].ctx.err.cause, ctx.err]).to.deep.equal([failure, undefined]);
    ctx.cancel();
    calls[0].reject(new Error('second'));
    expect(await rejection(results)).to.equal(failure);
  });

  it('takes undefined for a failure too', async () => {
    expect(await rejection(all(ctx, [() => Promise.reject(undefined)]))).to.equal(undefined);
  });

  it('starts nothing after a task that throws at once', async () => {
    expect(await rejection(all(ctx, [sinon.fake.throws(failure), work]))).to.equal(failure);
    expect(calls).to.deep.equal([]);
  });

  it('pulls a task only when there is room for it, also during a drain', async () => {
    const results = all(ctx, endless(), { limit: 2 });
    await turn();
    expect([pulled, calls.length]).to.deep.equal([2, 2]);
    ctx.drain();
    calls[1].resolve();
    await turn();
    expect([pulled, calls.length]).to.deep.equal([3, 3]);
    for (const { reject } of calls) reject(failure);
    expect(await rejection(results)).to.equal(failure);
    expect([pulled, isClosed]).to.deep.equal([3, true]);
  });

  it('fails with an iterable that throws, once the started tasks have ended', async () => {
    function* tasks() {
      yield work;
      throw failure;
    }
    const results = all(ctx, tasks());
    expect(await hasSettled(results)).to.equal(false);
    expect(calls[0].ctx.err.cause).to.equal(failure);
    calls[0].resolve();
    expect(await rejection(results)).to.equal(failure);
  });

  for (const ending of ['resolve', 'reject']) {
    it(`waits on cancel for tasks that ${ending}, and rejects with ctx.err`, async () => {
      const results = all(ctx, [work]);
      ctx.cancel();
      expect(await hasSettled(results)).to.equal(false);
      calls[0][ending](failure);
      expect(await rejection(results)).to.equal(ctx.err);
    });
  }

  it('rejects with a failure of unknown outcome in place of an earlier one, which it logs', async () => {
    sinon.stub(console, 'error');
    const unknown = Object.assign(new Error('unanswered'), { code: '08007' });
    const results = all(ctx, [work, work]);
    calls[0].reject(failure);
    calls[1].reject(unknown);
    expect(await rejection(results)).to.equal(unknown);
    expect(console.error.args.join()).to.include('Error: failed').and.not.include('unanswered');
  });

  it('warns of tasks that were pushed onto its array too late to run', async () => {
    sinon.stub(console, 'error');
    const tasks = [() => turn().then(() => void tasks.push(work, work))];
    expect(await all(ctx, tasks)).to.eql([undefined]);
    expect(console.error.args.join()).to.match(/2 tasks came too late into the array.* use group/);
  });

  it('pulls nothing under a done context', async () => {
    ctx.cancel();
    expect(await rejection(all(ctx, endless()))).to.equal(ctx.err);
    expect(pulled).to.equal(0);
  });

  it('does not start a task during whose pull the context ended', async () => {
    const task = sinon.fake();
    function* tasks() {
      ctx.cancel();
      yield task;
    }
    expect(await rejection(all(ctx, tasks()))).to.equal(ctx.err);
    expect(task.called).to.equal(false);
  });

  it('meets a deadline with tasks that never yield to a timer', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['performance'] });
    const timed = ctx.withTimeout(60_000);
    const tasks = endless(() => clock.tick(20_000));
    expect(await rejection(all(timed, tasks, { limit: 1 }))).to.include({ code: 'DEADLINE_EXCEEDED' });
    expect(pulled).to.equal(3);
    timed.cancel();
  });
});
