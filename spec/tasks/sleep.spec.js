import { expect } from 'chai';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { hasSettled, rejection } from '../support/promises.js';

describe('sleep', () => {
  let clock, ctx;
  beforeEach(() => {
    clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    ctx = checkedRoot();
  });

  for (const ms of [100, 30 * 24 * 3600 * 1000]) {
    it(`resolves after ${ms} ms, whatever a drain says`, async () => {
      const sleeping = sleep(ctx, ms);
      ctx.drain();
      clock.tick(ms - 1);
      expect(await hasSettled(sleeping)).to.equal(false);
      clock.tick(1);
      expect(await sleeping).to.equal(undefined);
    });
  }

  it('waits for one timer when given zero or less', async () => {
    const sleeping = [sleep(ctx, 0), sleep(ctx, -5)];
    expect(await hasSettled(Promise.race(sleeping))).to.equal(false);
    clock.tick(0);
    await Promise.all(sleeping);
  });

  it('rejects with ctx.err on cancel, and clears its timer', async () => {
    const sleeping = sleep(ctx, Infinity);
    clock.tick(2 ** 33);
    ctx.cancel();
    expect(clock.countTimers()).to.equal(0);
    expect(await rejection(sleeping)).to.equal(ctx.err);
  });

  it('sets no timer under a done context', async () => {
    ctx.cancel();
    const sleeping = sleep(ctx, 0);
    expect(clock.countTimers()).to.equal(0);
    expect(await rejection(sleeping)).to.equal(ctx.err);
  });

  it('is cut short by a drain under untilDrain', async () => {
    const sleeping = sleep(ctx.untilDrain, 100);
    ctx.drain();
    expect(await rejection(sleeping)).to.equal(ctx.untilDrain.err);
  });
});
