import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import sinon from 'sinon';
import { group } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { throwing } from '../support/lifecycle.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';
import { unhandledDuring } from '../support/unhandled.js';

describe('group', () => {
  const failure = new Error('failed');
  let ctx, work, calls;

  /** A group whose body starts one call of `work` for each item. */
  const groupOf = (items, options) =>
    group(ctx, (_, go) => items.forEach((item) => void go((own) => work(own, item))), options);

  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    calls = work.calls;
  });

  for (const limit of [1, 4, Infinity]) {
    it(`runs the tasks that tasks start, with a limit of ${limit}`, async () => {
      const visited = [];
      const crawl = (_, go) => {
        const visit = (page) => async () => {
          await turn();
          visited.push(page);
          if (page < 8) for (const link of [2 * page, 2 * page + 1]) void go(visit(link));
        };
        void go(visit(1));
        return 'the result';
      };
      expect(await group(ctx, crawl, { limit })).to.equal('the result');
      expect(visited).to.eql(Array.from({ length: 15 }, (_, index) => index + 1));
    });
  }

  it("gives a task's result through go", async () => {
    expect(await group(ctx, async (_, go) => (await go(() => 1)) + (await go(async () => 2)), { limit: 1 })).to.equal(
      3,
    );
  });

  it('runs at most `limit` tasks at a time, in order, also during a drain', async () => {
    const result = groupOf([1, 2, 3, 4], { limit: 2 });
    expect(work.items()).to.eql([1, 2]);
    ctx.drain();
    calls[1].resolve();
    await turn();
    expect(work.items()).to.eql([1, 2, 3]);
    calls[0].resolve();
    await turn();
    for (const { resolve } of calls) resolve();
    await result;
    expect(work.items()).to.eql([1, 2, 3, 4]);
  });

  it("keeps the body's context until the last task has ended, and releases each task's at its end", async () => {
    let ofBody;
    const result = group(ctx, (own, go) => void ((ofBody = own), go(work), go(work)));
    calls[0].resolve();
    await turn();
    expect([ofBody, calls[0].ctx, calls[1].ctx].map(({ err }) => err?.code)).to.eql([
      undefined,
      'CANCELLED',
      undefined,
    ]);
    calls[1].resolve();
    await result;
    expect(ofBody.err.code).to.equal('CANCELLED');
  });

  it('cancels the rest on the first failure, starts no waiting task, and waits for the running ones', async () => {
    const result = groupOf([1, 2, 3], { limit: 2 });
    const unhandled = await unhandledDuring(async () => {
      calls[0].reject(failure);
      expect(await hasSettled(result)).to.equal(false);
      expect(calls[1].ctx.err.cause).to.equal(failure);
      calls[1].reject(calls[1].ctx.err);
      expect(await rejection(result)).to.equal(failure);
    });
    expect([work.items(), unhandled]).to.eql([[1, 2], []]);
  });

  it('fails with its body, once the tasks have ended', async () => {
    const result = group(ctx, (_, go) => {
      void go(work);
      throw failure;
    });
    expect(await hasSettled(result)).to.equal(false);
    expect(calls[0].ctx.err.cause).to.equal(failure);
    calls[0].resolve();
    expect(await rejection(result)).to.equal(failure);
  });

  it('waits for its body after a task has failed, and fails even if the body caught that', async () => {
    const result = group(ctx, (own, go) => go(throwing(failure)).catch(() => work(own)));
    expect(await hasSettled(result)).to.equal(false);
    calls[0].resolve();
    expect(await rejection(result)).to.equal(failure);
  });

  it('does not log the failure that it rejects with, when the body throws it again', async () => {
    sinon.stub(console, 'error');
    expect(await rejection(group(ctx, (_, go) => go(throwing(failure))))).to.equal(failure);
    expect(console.error.args).to.eql([]);
  });

  it('rejects with ctx.err on a cancel, as does the promise of a task that it kept from starting', async () => {
    let waiting;
    const result = group(ctx, (_, go) => void (go(work), (waiting = go(work))), { limit: 1 });
    ctx.cancel();
    expect(await rejection(waiting)).to.equal(ctx.err);
    calls[0].resolve();
    expect([await rejection(result), calls.length]).to.eql([ctx.err, 1]);
  });

  it('does not report success when its body has cancelled it', async () => {
    const result = group(ctx, (own, go) => (own.cancel('enough'), void go(work)));
    expect([(await rejection(result)).cause, calls]).to.eql(['enough', []]);
  });

  it('starts nothing under a done context', async () => {
    ctx.cancel();
    expect([await rejection(group(ctx, work)), calls]).to.eql([ctx.err, []]);
  });

  it('either waits for a task or refuses it, however late it comes', async () => {
    const outcomes = new Set();
    for (let jobs = 0; jobs < 12; jobs++) {
      let outcome;
      let late = Promise.resolve('never started');
      const goLater = async (go) => {
        for (let left = jobs; left > 0; left--) await Promise.resolve();
        await go(() => turn().then(() => (outcome = 'finished')));
      };
      await group(ctx, (_, go) => {
        void go(() => {});
        late = goLater(go).catch((error) => (outcomes.add(error.message), 'refused'));
      });
      const whenSettled = outcome;
      outcomes.add((await late) ?? whenSettled);
    }
    const refusal = 'go(task): the group has settled. Call go from its body or its tasks.';
    expect([...outcomes]).to.have.members(['finished', 'refused', refusal]);
  });

  it('fails if go is given no function', async () => {
    const error = await rejection(group(ctx, (_, go) => go(Promise.resolve())));
    expect(String(error)).to.equal('TypeError: go(task): task must be a function, got [object Promise].');
  });

  it('runs a task that had to wait in the async context of its go', async () => {
    const storage = new AsyncLocalStorage();
    const read = () => turn().then(() => storage.getStore());
    const body = (_, go) => Promise.all([1, 2, 3].map((store) => storage.run(store, go, read)));
    expect(await group(ctx, body, { limit: 1 })).to.eql([1, 2, 3]);
    storage.disable();
  });
});
