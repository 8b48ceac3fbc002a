import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import sinon from 'sinon';
import { background } from 'stoptree';
import { survivingShare } from '../support/memory.js';
import { startCommand } from '../support/program.js';

const BURST = 2000;
const range = (length) => Array.from({ length }, (_, index) => index);
const liveTimers = () => process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;

describe('deadlines that are set in a burst', () => {
  let root;
  beforeEach(() => (root = background.withCancel()));
  afterEach(() => {
    sinon.restore();
    root.cancel();
  });

  const burst = (ms) => range(BURST).map(() => root.withTimeout(ms));
  const allDone = (contexts) => Promise.all(contexts.map(({ done }) => done));

  it("fire in the order in which they were set, also among the program's own timers", async () => {
    const fired = [];
    const firings = range(BURST).map(
      (index) =>
        new Promise((resolve) => {
          const fire = () => resolve(fired.push(index));
          if (index % 500 === 250) setTimeout(fire, 20);
          else root.withTimeout(20).onDone(fire);
        }),
    );
    await Promise.all(firings);
    expect(fired).to.eql(range(BURST));
  });

  it('fire no earlier than a timer of their own would', async () => {
    const wholeMilliseconds = () => Number(process.hrtime.bigint() / 1_000_000n);
    const waits = range(BURST * 5).map(() => {
      const start = wholeMilliseconds();
      return root.withTimeout(200).done.then(() => wholeMilliseconds() - start);
    });
    // Where the kernel has a coarse clock of 1 ms, Node's timers use that one.
    expect(Math.min(...(await Promise.all(waits)))).to.be.at.least(199);
  });

  it('let the promise callbacks of one run before the next fires', async () => {
    const contexts = burst(20);
    const cancelNext = async (ctx, index) => {
      await ctx.done;
      await Promise.resolve();
      if (index % 2 === 0) contexts[index + 1].cancel();
    };
    await Promise.all(contexts.map(cancelNext));
    const expected = range(BURST).map((index) => (index % 2 === 0 ? 'DEADLINE_EXCEEDED' : 'CANCELLED'));
    expect(contexts.map(({ err }) => err.code)).to.eql(expected);
  });

  it('call their listeners in the async context in which each was derived', async () => {
    const storage = new AsyncLocalStorage();
    const contexts = range(BURST).map((index) => storage.run(index, () => root.withTimeout(20)));
    const stores = [];
    for (const ctx of contexts) ctx.onDone(() => stores.push(storage.getStore()));
    await allDone(contexts);
    storage.disable();
    expect(stores).to.eql(range(BURST));
  });

  it('leave no live timer when they are released, and nothing of themselves', async () => {
    const before = liveTimers();
    const contexts = burst(60_000);
    expect(liveTimers()).to.be.above(before);
    for (const ctx of contexts) ctx.cancel();
    expect(liveTimers()).to.equal(before);

    const share = await survivingShare(() => {
      const last = burst(60_000).at(-1);
      last.cancel();
      return last;
    });
    expect(share).to.be.below(0.2);
  });

  it('keep the process alive for the one that is left, and no longer', async () => {
    const program = `
      const { background } = require('stoptree');
      for (let count = 0; count < ${BURST}; count++) background.withTimeout(300).cancel();
      background.withTimeout(300).onDone(() => {
        for (let count = 0; count < ${BURST}; count++) background.withTimeout(600_000).cancel();
        console.log('timed out');
      });`;
    expect(await startCommand(process.execPath, ['-e', program]).exited).to.include({ code: 0, stdout: 'timed out\n' });
  });

  for (const [what, toFake] of Object.entries({
    'setTimeout alone': ['setTimeout', 'clearTimeout'],
    'the clocks too': ['setTimeout', 'clearTimeout', 'Date', 'performance', 'hrtime'],
  })) {
    it(`get a timer each as soon as ${what} is faked`, () => {
      const real = burst(60_000);
      const clock = sinon.useFakeTimers({ toFake });
      const faked = burst(60_000);
      expect(clock.countTimers()).to.equal(BURST);
      clock.tick(60_000);
      expect([faked.every(({ err }) => err), real.some(({ err }) => err)]).to.eql([true, false]);
    });
  }

  it('get a timer each while the clock is faked and stands still', () => {
    sinon.useFakeTimers({ toFake: ['performance'] });
    const before = liveTimers();
    burst(60_000);
    expect(liveTimers() - before).to.equal(BURST);
  });
});
