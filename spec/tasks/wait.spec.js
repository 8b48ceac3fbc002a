import { expect } from 'chai';
import sinon from 'sinon';
import { wait } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { deferred, never, rejection } from '../support/promises.js';
import { unhandledDuring } from '../support/unhandled.js';

describe('wait', () => {
  const failure = new Error('failed');
  let ctx;
  beforeEach(() => {
    ctx = checkedRoot();
  });

  it('settles as the work does, whatever a drain says', async () => {
    ctx.drain();
    expect(await wait(ctx, Promise.resolve('result'))).to.equal('result');
    expect(await wait(ctx, { then: (resolve) => resolve('thenable') })).to.equal('thenable');
    expect(await rejection(wait(ctx, Promise.reject(failure)))).to.equal(failure);
  });

  it('rejects with ctx.err on cancel', async () => {
    const waiting = wait(ctx, never());
    ctx.cancel();
    expect(await rejection(waiting)).to.equal(ctx.err);
  });

  it('rejects under a done context even when the work has finished', async () => {
    ctx.cancel();
    expect(await rejection(wait(ctx, Promise.resolve()))).to.equal(ctx.err);
  });

  it('serves each waiter on one promise, when another gives up and after it has settled', async () => {
    const { promise, resolve } = deferred();
    const impatient = ctx.withCancel();
    const [first, second] = [wait(impatient, promise), wait(ctx, promise)];
    impatient.cancel();
    resolve('result');
    expect(await rejection(first)).to.equal(impatient.err);
    expect([await second, await wait(ctx, promise)]).to.deep.equal(['result', 'result']);
  });

  it('keeps a late rejection from going unhandled, also when it never began to wait', async () => {
    const work = [deferred(), deferred()];
    const unhandled = await unhandledDuring(async () => {
      const early = wait(ctx, work[0].promise);
      ctx.cancel();
      await Promise.all([early, wait(ctx, work[1].promise)].map(rejection));
      for (const { reject } of work) reject(failure);
    });
    expect(unhandled).to.deep.equal([]);
  });

  it('does not start a lazy thenable under a done context', async () => {
    const then = sinon.fake();
    class LazyQuery extends Promise {}
    LazyQuery.prototype.then = then;
    ctx.cancel();
    for (const work of [{ then }, new LazyQuery(() => {})]) expect(await rejection(wait(ctx, work))).to.equal(ctx.err);
    expect(then.callCount).to.equal(0);
  });
});
