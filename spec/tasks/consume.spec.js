import { expect } from 'chai';
import sinon from 'sinon';
import { consume, sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { deferred, hasSettled, never, rejection, turn } from '../support/promises.js';
import { scriptedWork, subscription } from '../support/sources.js';

describe('consume', () => {
  const failure = new Error('failed');
  let ctx, work, calls;
  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    ({ calls } = work);
  });

  it('handles one item at a time, each under a context that is released when it returns', async () => {
    const consuming = consume(ctx, ['a', 'b'], work);
    await turn();
    expect(work.items()).to.deep.equal(['a']);
    calls[0].resolve();
    await turn();
    expect(calls.map((call) => call.ctx.draining)).to.deep.equal([true, false]);
    calls[1].resolve();
    expect(await consuming).to.equal('ended');
  });

  it('pulls only when one of `limit` places is free, and waits for the last handler', async () => {
    const consuming = consume(ctx, ['a', 'b', 'c'], work, { limit: 2 });
    await turn();
    expect(work.items()).to.deep.equal(['a', 'b']);
    calls[1].resolve();
    await turn();
    calls[2].resolve();
    expect(await hasSettled(consuming)).to.equal(false);
    calls[0].resolve();
    expect(await consuming).to.equal('ended');
  });

  describe('on a drain', () => {
    it('stops pulling, lets the item in hand finish, and only then calls return()', async () => {
      const source = subscription('a', 'b');
      const consuming = consume(ctx, source, work);
      await turn();
      ctx.drain();
      await turn();
      expect([calls[0].ctx.err, source.return.called]).to.deep.equal([undefined, false]);
      calls[0].resolve();
      expect(await consuming).to.equal('drained');
      expect([source.next.callCount, source.return.callCount]).to.deep.equal([1, 1]);
    });

    it('wakes a pending pull with return(), once', async () => {
      const source = subscription();
      const consuming = consume(ctx, source, work);
      ctx.drain();
      expect([await consuming, source.return.callCount]).to.deep.equal(['drained', 1]);
    });

    it('awaits a pending pull, and handles the item that it brings', async () => {
      const source = Object.assign(subscription(), { return: async () => ({ done: true }) });
      const consuming = consume(ctx, source, work);
      ctx.drain();
      expect(await hasSettled(consuming)).to.equal(false);
      source.deliver('late');
      await turn();
      calls[0].resolve();
      expect([await consuming, work.items()]).to.deep.equal(['drained', ['late']]);
    });

    for (const kind of ['async', 'plain']) {
      it(`runs the \`finally\` of a generator (${kind}) only after its last item is handled`, async () => {
        const [item, close] = [deferred(), sinon.fake()];
        function* plain() {
          try {
            yield item.promise;
          } finally {
            close();
          }
        }
        async function* async() {
          yield* plain();
        }
        const consuming = consume(ctx, { plain, async }[kind](), work, { limit: 2 });
        await turn();
        ctx.drain();
        item.resolve('last');
        await turn();
        expect([work.items(), close.called]).to.deep.equal([['last'], false]);
        calls[0].resolve();
        expect([await consuming, close.called]).to.deep.equal(['drained', true]);
      });
    }

    it('takes the error of untilDrain for a normal end, from the source or a handler', async () => {
      async function* source() {
        yield 'a';
        await sleep(ctx.untilDrain, Infinity);
      }
      const consuming = consume(ctx, source(), (own) => sleep(own.untilDrain, Infinity), { limit: 2 });
      await turn();
      ctx.drain();
      expect(await consuming).to.equal('drained');
    });

    it('gives onError an item that the drain interrupted', async () => {
      const onError = sinon.fake();
      const consuming = consume(ctx, ['a'], (own) => sleep(own.untilDrain, Infinity), { onError });
      await turn();
      ctx.drain();
      expect([await consuming, onError.args]).to.deep.equal(['drained', [[ctx.untilDrain.err, 'a']]]);
    });

    it('pulls nothing if the drain came first', async () => {
      const source = subscription('a');
      ctx.drain();
      expect(await consume(ctx, source, work)).to.equal('drained');
      expect([source.next.callCount, source.return.callCount]).to.deep.equal([0, 1]);
    });

    it('does not open an iterable if the drain came first', async () => {
      const open = sinon.fake();
      ctx.drain();
      expect([await consume(ctx, { [Symbol.asyncIterator]: open }, work), open.called]).to.deep.equal([
        'drained',
        false,
      ]);
    });

    it('rejects when return() fails', async () => {
      const source = Object.assign(subscription(), { return: () => Promise.reject(failure) });
      ctx.drain();
      expect(await rejection(consume(ctx, source, work))).to.equal(failure);
    });
  });

  describe('on a failure', () => {
    it('stops pulling, lets the other items finish uncancelled, and rejects with the first', async () => {
      const source = subscription('a', 'b', 'c');
      const consuming = consume(ctx, source, work, { limit: 2 });
      await turn();
      calls[1].reject(failure);
      expect(await hasSettled(consuming)).to.equal(false);
      expect([calls[0].ctx.draining, source.return.called]).to.deep.equal([false, false]);
      calls[0].reject(new Error('second'));
      expect(await rejection(consuming)).to.equal(failure);
      expect([source.next.callCount, source.return.callCount]).to.deep.equal([2, 1]);
    });

    it('wakes a pending pull', async () => {
      const consuming = consume(ctx, subscription('a'), work, { limit: 2 });
      await turn();
      calls[0].reject(failure);
      expect(await rejection(consuming)).to.equal(failure);
    });

    it('of the source, finishes the items in hand and does not ask onError', async () => {
      async function* source() {
        yield 'a';
        throw failure;
      }
      const onError = sinon.fake();
      const consuming = consume(ctx, source(), work, { limit: 2, onError });
      expect(await hasSettled(consuming)).to.equal(false);
      calls[0].resolve();
      expect([await rejection(consuming), onError.called]).to.deep.equal([failure, false]);
    });

    it('carries on once onError has taken it, with the context of the item released by then', async () => {
      const taken = deferred();
      const onError = sinon.fake.returns(taken.promise);
      const handle = sinon.stub();
      handle.onFirstCall().throws(failure);
      const consuming = consume(ctx, ['a', 'b'], handle, { onError });
      await turn();
      expect([handle.callCount, handle.firstCall.args[0].err?.code]).to.deep.equal([1, 'CANCELLED']);
      taken.resolve();
      expect([await consuming, handle.callCount, onError.args]).to.deep.equal(['ended', 2, [[failure, 'a']]]);
    });

    it('rejects with what onError throws', async () => {
      const handle = sinon.fake.rejects(new Error('handler'));
      const consuming = consume(ctx, ['a', 'b'], handle, { onError: sinon.fake.rejects(failure) });
      expect([await rejection(consuming), handle.callCount]).to.deep.equal([failure, 1]);
    });
  });

  describe('on a cancel', () => {
    it('waits for the handlers, not for a stuck source, and rejects with ctx.err alone', async () => {
      const source = Object.assign(subscription('a'), { return: sinon.fake(never) });
      const onError = sinon.fake();
      const consuming = consume(ctx, source, work, { limit: 2, onError });
      await turn();
      ctx.cancel();
      expect(await hasSettled(consuming)).to.equal(false);
      calls[0].reject(failure);
      expect(await rejection(consuming)).to.equal(ctx.err);
      expect([source.return.callCount, onError.called]).to.deep.equal([1, false]);
    });

    it('pulls nothing if the cancel came first', async () => {
      const source = subscription('a');
      ctx.cancel();
      expect(await rejection(consume(ctx, source, work))).to.equal(ctx.err);
      expect([source.next.callCount, source.return.callCount]).to.deep.equal([0, 1]);
    });

    it('stops waiting for the return() of a drain', async () => {
      ctx.drain();
      const consuming = consume(ctx, Object.assign(subscription(), { return: never }), work);
      expect(await hasSettled(consuming)).to.equal(false);
      ctx.cancel();
      expect(await rejection(consuming)).to.equal(ctx.err);
    });

    it('pulls no item after a deadline whose timer has had no turn', async () => {
      const clock = sinon.useFakeTimers({ toFake: ['performance'] });
      const [timed, source] = [ctx.withTimeout(60_000), subscription('a', 'b')];
      const error = await rejection(consume(timed, source, () => clock.tick(60_000)));
      expect([error.code, source.next.callCount]).to.deep.equal(['DEADLINE_EXCEEDED', 1]);
      timed.cancel();
    });
  });
});
