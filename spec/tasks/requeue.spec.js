import { PassThrough, Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, consume, createLifecycle, iterate, sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { delay, fakeClock, timedLifecycle } from '../support/lifecycle.js';
import { deferred, hasSettled, never, rejection, turn } from '../support/promises.js';
import { scriptedWork, subscription } from '../support/sources.js';

const givesWay = (ctx) => sleep(ctx, Infinity);

describe("consume's requeue", () => {
  const failure = new Error('failed');
  let ctx, print, requeue;
  const requeued = () => requeue.args.map(([item]) => item);
  beforeEach(() => {
    ctx = checkedRoot();
    print = sinon.stub(console, 'error');
    requeue = sinon.fake();
  });

  it('gets each item whose handler did not finish, and is awaited before the source is closed', async () => {
    const [source, work, taken] = [subscription('finishes', 'gives way', 'fails'), scriptedWork(), deferred()];
    const onError = sinon.fake();
    requeue = sinon.fake.returns(taken.promise);
    const consuming = consume(ctx, source, work, { limit: 4, onError, requeue });
    await turn();
    ctx.cancel();
    work.calls[0].resolve();
    work.calls[1].reject(ctx.err);
    work.calls[2].reject(failure);
    expect([await hasSettled(consuming), source.return.called]).to.eql([false, false]);
    taken.resolve();
    expect(await rejection(consuming)).to.equal(ctx.err);
    expect([requeued(), source.return.callCount, onError.called]).to.eql([['gives way', 'fails'], 1, false]);
    expect(print.callCount).to.equal(1);
  });

  it('gets an item that a drain interrupted, in the place of onError', async () => {
    const [source, onError] = [subscription('a'), sinon.fake()];
    const consuming = consume(ctx, source, (own) => givesWay(own.untilDrain), { limit: 2, onError, requeue });
    await turn();
    ctx.drain();
    expect([await consuming, requeued(), onError.called]).to.eql(['drained', ['a'], false]);
    sinon.assert.callOrder(requeue, source.return);
  });

  it('does not get an item that failed while the context was live', async () => {
    expect(await rejection(consume(ctx, ['a'], sinon.fake.throws(failure), { requeue }))).to.equal(failure);
    expect(requeued()).to.eql([]);
  });

  it('gets an item that a pending pull brings after the end, whose handler is not started', async () => {
    const [item, handle] = [deferred(), sinon.fake()];
    const consuming = consume(ctx, [item.promise], handle, { requeue });
    await turn();
    ctx.cancel();
    await turn();
    item.resolve('late');
    expect(await rejection(consuming)).to.equal(ctx.err);
    expect([requeued(), handle.called]).to.eql([['late'], false]);
  });

  it('gets an item that comes after consume has given up on the pull, which is otherwise told as lost', async () => {
    const [item, handle, clock] = [deferred(), sinon.fake(), fakeClock()];
    const outcomes = [{ requeue }, {}].map((options) => rejection(consume(ctx, [item.promise], handle, options)));
    ctx.cancel();
    await clock.tickAsync(500);
    await Promise.all(outcomes);
    item.resolve('late');
    await turn();
    expect([requeued(), handle.called, print.callCount]).to.eql([['late'], false, 1]);
    expect(print.firstCall.args[1]).to.include('one more item, which is lost. Give it the requeue option');
  });

  it("gets the items in a Node stream's buffer, which its destruction would lose", async () => {
    const stream = new PassThrough({ objectMode: true });
    for (const item of ['a', 'b', 'c']) stream.write(item);
    const outcome = rejection(consume(ctx, stream, givesWay, { requeue }));
    await turn();
    ctx.cancel();
    expect([await outcome, requeued(), stream.destroyed]).to.eql([ctx.err, ['a', 'b', 'c'], true]);
  });

  it('gets the item that a Node stream was fetching', async () => {
    const fetched = deferred();
    async function* fetchOne() {
      yield await fetched.promise;
    }
    const outcome = rejection(consume(ctx, Readable.from(fetchOne()), givesWay, { requeue }));
    await turn();
    ctx.cancel();
    await turn();
    fetched.resolve('late');
    expect([await outcome, requeued()]).to.eql([ctx.err, ['late']]);
  });

  it('is told if it fails after the end, even with that very end, since its item is lost', async () => {
    const consuming = consume(ctx, ['a'], givesWay, { requeue: () => sleep(ctx, 1) });
    await turn();
    ctx.cancel();
    expect(await rejection(consuming)).to.equal(ctx.err);
    expect(print.firstCall.args[1]).to.include('"consume" failed while it was ending: AbortError');
  });

  for (const [how, fail] of Object.entries({ fails: sinon.fake.throws(failure), 'gives way': givesWay })) {
    it(`makes the stop unclean if it ${how} at a drain`, async () => {
      const app = createLifecycle(ctx);
      const handle = (own) => givesWay(own.untilDrain);
      app.service('jobs', (own) => consume(own, ['a'], handle, { requeue: () => fail(own.untilDrain) }));
      await turn();
      expect((await app.stop()).failures).to.have.length(1);
    });
  }

  it('is waited for by a stop, before the cleanups', async () => {
    const { app, note, timeline, finish } = timedLifecycle({ grace: 100 });
    app.defer('queue', () => note('closed'));
    app.service('jobs', (own) => consume(own, ['a'], givesWay, { requeue: () => delay(800).then(() => note('back')) }));
    await turn();
    void app.stop();
    await finish();
    expect(timeline.slice(-3)).to.eql(['900 back', '900 closed', '900 stopped']);
  });

  it('must be a function', async () => {
    const error = await rejection(consume(background, [], () => {}, { requeue: true }));
    expect(error.message).to.include('requeue must be a function');
  });
});

const READERS = {
  consume: (ctx, source) => consume(ctx, source, givesWay),
  async iterate(ctx, source) {
    for await (const item of iterate(ctx, source)) await givesWay(ctx, item);
  },
};

for (const [reader, read] of Object.entries(READERS)) {
  describe(`the source of ${reader}, after a cancellation,`, () => {
    async function* source(before, unwind) {
      try {
        yield await before;
      } finally {
        await unwind();
      }
    }

    async function stopWith(open, options, contextOptions) {
      const { app, note, timeline, finish } = timedLifecycle({ grace: 100, ...options });
      app.defer('queue', () => note('closed'));
      app.service('jobs', (parent) => {
        const ctx = parent.withCancel(contextOptions);
        return read(ctx, open(ctx, note)).finally(() => ctx.cancel());
      });
      await turn();
      void app.stop();
      const { abandoned } = await finish();
      return { abandoned, timeline: timeline.filter((line) => /requeued|closed/.test(line)) };
    }

    it('has run its `finally` when the reader rejects', async () => {
      const [ctx, unwound] = [checkedRoot(), sinon.fake()];
      const outcome = rejection(
        read(
          ctx,
          source(1, () => turn().then(unwound)),
        ),
      );
      await turn();
      ctx.cancel();
      expect([await outcome, unwound.called]).to.eql([ctx.err, true]);
    });

    it('has run a slow `finally` before the cleanups', async () => {
      const { timeline } = await stopWith((_, note) => source(1, () => delay(900).then(() => note('requeued'))));
      expect(timeline).to.eql(['1000 requeued', '1000 closed']);
    });

    it('has run it before the cleanups if the cancellation found it waiting', async () => {
      const open = (ctx, note) => source(givesWay(ctx), () => delay(300).then(() => note('requeued')));
      expect((await stopWith(open)).timeline).to.eql(['400 requeued', '400 closed']);
    });

    it('has run it before the cleanups if it is inside a Node stream', async () => {
      const open = (ctx, note) => Readable.from(source(givesWay(ctx), () => delay(300).then(() => note('requeued'))));
      // A drain would make `consume` let go of the stream, so it is kept away.
      expect((await stopWith(open, {}, { ignoreDrain: true })).timeline).to.eql(['400 requeued', '400 closed']);
    });

    it('is named if its `finally` outlasts the time to unwind', async () => {
      expect(await stopWith(() => source(1, never))).to.eql({
        abandoned: [`closing the source of ${reader}`],
        timeline: ['1100 closed'],
      });
    });

    it('holds a stop for no more than 5 s', async () => {
      const { timeline } = await stopWith(() => source(1, never), { cleanupTimeout: 60_000 });
      expect(timeline).to.eql(['5100 closed']);
    });

    it('holds it for no more than 500 ms if it is stuck in a pull', async () => {
      expect(await stopWith(() => source(never(), never))).to.eql({ abandoned: [], timeline: ['600 closed'] });
    });

    it('does not hang a test whose fake clock stands still', async () => {
      const ctx = checkedRoot();
      fakeClock();
      const outcome = rejection(read(ctx, source(1, never)));
      await turn();
      ctx.cancel();
      expect(await outcome).to.equal(ctx.err);
    });
  });
}
