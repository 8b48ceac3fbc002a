import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import { consume } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { rejection, turn } from '../support/promises.js';
import { collect, scriptedWork, streamKinds } from '../support/sources.js';

for (const [kind, open] of Object.entries(streamKinds)) {
  describe(`consume over ${kind}`, () => {
    const failure = new Error('failed');
    let ctx, work;
    beforeEach(() => {
      ctx = checkedRoot();
      work = scriptedWork();
    });

    it('handles every item until the end', async () => {
      const { stream, end } = open('a', 'b');
      const items = [];
      end();
      expect(await consume(ctx, stream, (_, item) => items.push(item))).to.equal('ended');
      expect(items).to.deep.equal(['a', 'b']);
    });

    it('lets it go on a drain, open, with its unread items in it', async () => {
      const { stream, end, isHeld } = open('a', 'b', 'c');
      const consuming = consume(ctx, stream, work);
      await turn();
      ctx.drain();
      work.calls[0].resolve();
      expect([await consuming, isHeld()]).to.deep.equal(['drained', false]);
      end();
      expect(await collect(stream)).to.deep.equal(['b', 'c']);
    });

    it('gives up a pending read on a drain, and does not swallow the next item', async () => {
      const { stream, push, end, isHeld } = open();
      const consuming = consume(ctx, stream, work);
      await turn();
      ctx.drain();
      push('next');
      expect([await consuming, isHeld()]).to.deep.equal(['drained', false]);
      end();
      expect(await collect(stream)).to.deep.equal(['next']);
    });

    it('lets it go after a failure', async () => {
      const { stream, isClosed, isHeld } = open('a');
      const consuming = consume(ctx, stream, work, { limit: 2 });
      await turn();
      work.calls[0].reject(failure);
      expect([await rejection(consuming), isClosed(), isHeld()]).to.deep.equal([failure, false, false]);
    });

    it('rejects with an error that it has while a handler runs', async () => {
      const { stream, fail } = open('a');
      const consuming = consume(ctx, stream, work);
      await turn();
      fail(failure);
      await turn();
      work.calls[0].resolve();
      expect(await rejection(consuming)).to.equal(failure);
    });

    for (const limit of [1, 2]) {
      it(`closes it on a cancel that follows a drain, with a limit of ${limit}`, async () => {
        const { stream, isClosed } = open('a');
        const consuming = consume(ctx, stream, work, { limit });
        await turn();
        ctx.drain();
        await turn();
        ctx.cancel();
        work.calls[0].resolve();
        expect([await rejection(consuming), isClosed()]).to.deep.equal([ctx.err, true]);
      });
    }
  });
}

describe('consume over a Node stream that breaks while the handler is busy', () => {
  for (const stop of ['drain', 'cancel']) {
    it(`lets the handler go on, and rejects with that failure although a ${stop} follows`, async () => {
      const [ctx, work, failure] = [checkedRoot(), scriptedWork(), new Error('failed')];
      const stream = new PassThrough({ objectMode: true });
      stream.write('a');
      const consuming = consume(ctx, stream, work);
      await turn();
      stream.destroy(failure);
      await turn();
      expect(work.calls[0].ctx.err).to.equal(undefined);
      ctx[stop]();
      work.calls[0].resolve();
      expect(await rejection(consuming)).to.equal(failure);
    });
  }
});
