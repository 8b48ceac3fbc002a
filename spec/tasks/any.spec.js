import { expect } from 'chai';
import sinon from 'sinon';
import { any } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { throwing } from '../support/lifecycle.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';

describe('any', () => {
  const failure = new Error('failed');
  let ctx, work, calls;

  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    calls = work.calls;
    sinon.stub(console, 'error');
  });

  it('gives the first success, once the others have been cancelled and have ended', async () => {
    const result = any(ctx, [work, work, work, work]);
    calls[0].reject(failure);
    await turn();
    expect(calls[1].ctx.err).to.equal(undefined);
    calls[2].resolve('first');
    expect(await hasSettled(result)).to.equal(false);
    calls[1].reject(calls[1].ctx.err);
    calls[3].resolve('second');
    expect([await result, ctx.err, console.error.args]).to.eql(['first', undefined, []]);
  });

  it('takes undefined for a success, and goes on past a task that throws at once', async () => {
    expect(await any(ctx, new Set([throwing(failure), () => {}]))).to.equal(undefined);
  });

  it('rejects with every failure, in the order of the tasks', async () => {
    const result = any(ctx, [work, work, work]);
    calls[2].reject('last');
    calls[0].reject(failure);
    calls[1].reject(undefined);
    const error = await rejection(result);
    expect(error).to.be.instanceOf(AggregateError);
    expect(error.errors).to.eql([failure, undefined, 'last']);
  });

  it('rejects when there are no tasks', async () => {
    expect(String(await rejection(any(ctx, [])))).to.equal('AggregateError: any(ctx, tasks): there are no tasks.');
  });

  for (const late of [failure, Object.assign(new Error('unanswered'), { code: '08007' })]) {
    it(`logs a loser that ends with "${late.message}", and still gives the success`, async () => {
      const result = any(ctx, [() => 'first', work]);
      await turn();
      calls[0].reject(late);
      expect(await result).to.equal('first');
      expect(console.error.args.join()).to.include(`"any" failed while it was ending: Error: ${late.message}`);
    });
  }

  for (const [how, end] of Object.entries({ fails: () => failure, 'is cancelled': () => (ctx.cancel(), ctx.err) })) {
    it(`rejects with an early failure of unknown outcome when the last task ${how}, and logs the others`, async () => {
      const unknown = Object.assign(new Error('unanswered'), { code: '08007' });
      const result = any(ctx, [throwing(new Error('down')), throwing(unknown), work]);
      await turn();
      calls[0].reject(end());
      expect(await rejection(result)).to.equal(unknown);
      expect(console.error.args.join()).to.include('Error: down').and.not.include('unanswered');
    });
  }

  it('waits for its tasks on a cancel, and rejects with ctx.err', async () => {
    const result = any(ctx, [throwing(failure), work]);
    ctx.cancel();
    expect(await hasSettled(result)).to.equal(false);
    calls[0].reject(ctx.err);
    expect(await rejection(result)).to.equal(ctx.err);
  });

  it('gives a success that comes after the cancel, since the work was done', async () => {
    const result = any(ctx, [work]);
    ctx.cancel();
    calls[0].resolve('stored');
    expect(await result).to.equal('stored');
  });

  it('fails with an iterable that throws, once the started tasks have ended', async () => {
    function* tasks() {
      yield work;
      throw failure;
    }
    const result = any(ctx, tasks());
    expect(await hasSettled(result)).to.equal(false);
    calls[0].reject(calls[0].ctx.err);
    expect(await rejection(result)).to.equal(failure);
  });

  it('starts nothing under a done context', async () => {
    ctx.cancel();
    expect([await rejection(any(ctx, [work])), calls]).to.eql([ctx.err, []]);
  });
});
