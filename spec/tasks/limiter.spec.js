import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import fc from 'fast-check';
import { background, createKey, createLimiter } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { throwing } from '../support/lifecycle.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';

describe('createLimiter', () => {
  const failure = new Error('failed');
  let ctx, work, calls;
  const job = (item) => (own) => work(own, item);

  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    calls = work.calls;
  });

  it('runs at most `limit` tasks at a time, first come first served, also during a drain', async () => {
    const limiter = createLimiter(2);
    const results = Promise.all([1, 2, 3, 4].map((item) => limiter(ctx, job(item))));
    ctx.drain();
    for (const [index, started] of [
      [1, [1, 2, 3]],
      [2, [1, 2, 3, 4]],
    ]) {
      calls[index].resolve(index);
      await turn();
      expect(work.items()).to.eql(started);
    }
    calls.forEach(({ resolve }, index) => resolve(index));
    expect(await results).to.eql([0, 1, 2, 3]);
  });

  it("gives each task a child of its caller's context, in its caller's async context", async () => {
    const [limiter, key, storage] = [createLimiter(1), createKey('caller'), new AsyncLocalStorage()];
    const read = (own) => turn().then(() => [own.value(key), storage.getStore()].join());
    const call = (caller) => storage.run(caller, limiter, ctx.withValue(key, caller), read);
    expect(await Promise.all(['a', 'b', 'c'].map(call))).to.eql(['a,a', 'b,b', 'c,c']);
    storage.disable();
  });

  it('frees the place of a task that fails, and fails no other', async () => {
    const limiter = createLimiter(1);
    const results = [rejection(limiter(ctx, throwing(failure))), limiter(ctx, () => 'next')];
    expect(await Promise.all(results)).to.eql([failure, 'next']);
  });

  it('lets a caller leave the queue at once, and holds a cancelled task its place until it has ended', async () => {
    const [limiter, leaving] = [createLimiter(1), ctx.withCancel()];
    const [running, waiting, last] = [limiter(leaving, job(1)), limiter(leaving, job(2)), limiter(ctx, job(3))];
    leaving.cancel();
    expect(await rejection(waiting)).to.equal(leaving.err);
    expect([await hasSettled(running), work.items()]).to.eql([false, [1]]);
    calls[0].resolve('late');
    expect(await running).to.equal('late');
    await turn();
    calls[1].resolve();
    await last;
    expect(work.items()).to.eql([1, 3]);
  });

  it('starts nothing under a done context', async () => {
    ctx.cancel();
    expect([await rejection(createLimiter(1)(ctx, work)), calls]).to.eql([ctx.err, []]);
  });

  it('keeps its order, its limit and every place, whenever callers come, finish and leave', async () => {
    const action = fc.tuple(fc.constantFrom('call', 'call', 'finish', 'cancel', 'yield'), fc.nat(20));
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 3 }), fc.array(action, { size: 'medium' }), play);
    await fc.assert(property, { seed: 1, numRuns: 300 });

    async function play(limit, actions) {
      const [limiter, contexts, running, started] = [createLimiter(limit), [], [], []];
      const results = [Promise.resolve()];
      let most = 0;
      const call = () => {
        const index = contexts.push(background.withCancel()) - 1;
        const task = () =>
          new Promise((finish) => (started.push(index), (most = Math.max(most, running.push(finish)))));
        results.push(limiter(contexts[index], task).catch(() => {}));
      };
      for (const [what, choice] of actions) {
        if (what === 'call') call();
        else if (what === 'finish') running.splice(choice % running.length, 1)[0]?.();
        else if (what === 'cancel') contexts[choice % contexts.length]?.cancel();
        else for (let jobs = choice % 6; jobs > 0; jobs--) await Promise.resolve();
      }
      while (!(await hasSettled(Promise.all(results)))) for (const finish of running.splice(0)) finish();
      expect([started, most <= limit]).to.eql([started.toSorted((a, b) => a - b), true]);

      for (let count = 0; count <= limit; count++) call();
      await turn();
      expect(running).to.have.length(limit);
    }
  });
});
