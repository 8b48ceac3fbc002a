import { EventEmitter, on } from 'node:events';
import { expect } from 'chai';
import sinon from 'sinon';
import { iterate } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { deferred, hasSettled, never, rejection, turn } from '../support/promises.js';
import { collect, streamKinds, subscription } from '../support/sources.js';
import { unhandledDuring } from '../support/unhandled.js';

const END = { done: true, value: undefined };

describe('iterate', () => {
  const failure = new Error('failed');
  let ctx;
  beforeEach(() => {
    ctx = checkedRoot();
  });

  it('gives the items of a plain iterable, awaited as by `for await`, whatever a drain says', async () => {
    ctx.drain();
    expect(await collect(iterate(ctx, [1, Promise.resolve(2)]))).to.deep.equal([1, 2]);
  });

  it('answers overlapping calls of next in order', async () => {
    async function* source() {
      yield* [1, 2];
    }
    const items = iterate(ctx, source());
    const results = await Promise.all([items.next(), items.next(), items.next(), items.next()]);
    expect(results).to.deep.equal([{ done: false, value: 1 }, { done: false, value: 2 }, END, END]);
  });

  it('throws ctx.err at once while a generator is stuck, and closes it when it moves again', async () => {
    const [stuck, closed] = [deferred(), deferred()];
    async function* source() {
      try {
        yield await stuck.promise;
      } finally {
        closed.resolve();
      }
    }
    const items = iterate(ctx, source());
    const pull = items.next();
    await turn();
    ctx.cancel();
    expect(await rejection(pull)).to.equal(ctx.err);
    expect(await items.next()).to.deep.equal(END);
    stuck.resolve();
    await closed.promise;
  });

  it('closes the source on cancel, once, without waiting for the next pull', async () => {
    const source = subscription(1, 2);
    const items = iterate(ctx, source);
    await items.next();
    ctx.cancel();
    expect(source.return.callCount).to.equal(1);
    expect(await rejection(items.next())).to.equal(ctx.err);
    expect([source.next.callCount, source.return.callCount]).to.deep.equal([1, 1]);
  });

  it('pulls nothing under a done context, and closes an iterator that holds resources already', async () => {
    const emitter = new EventEmitter();
    const unopened = { [Symbol.asyncIterator]: sinon.fake(), return: sinon.fake() };
    ctx.cancel();
    for (const source of [on(emitter, 'job'), unopened]) {
      expect(await rejection(collect(iterate(ctx, source)))).to.equal(ctx.err);
    }
    expect(emitter.listenerCount('job')).to.equal(0);
    expect([unopened[Symbol.asyncIterator].called, unopened.return.called]).to.deep.equal([false, false]);
  });

  for (const [how, result] of Object.entries({ ended: async () => END, failed: () => Promise.reject(failure) })) {
    it(`does not call return() on a source that has ${how}`, async () => {
      const source = { ...subscription(), next: result, [Symbol.asyncIterator]: () => source };
      const items = iterate(ctx, source);
      expect(await items.next().catch((error) => error)).to.deep.equal(how === 'ended' ? END : failure);
      expect(await items.return()).to.deep.equal(END);
      ctx.cancel();
      expect(source.return.called).to.equal(false);
    });
  }

  it('closes the source on break, and pulls no more', async () => {
    const source = subscription(1, 2);
    const items = iterate(ctx, source);
    for await (const item of items) if (item === 1) break;
    expect(await items.next()).to.deep.equal(END);
    expect([source.next.callCount, source.return.callCount]).to.deep.equal([1, 1]);
  });

  it('breaks from an iterator that has no return()', async () => {
    const items = iterate(ctx, [1, 2]);
    await items.next();
    expect(await items.return()).to.deep.equal(END);
  });

  it('waits on break for the source to close, though not past a cancel', async () => {
    const closing = iterate(ctx, Object.assign(subscription(), { return: never })).return();
    expect(await hasSettled(closing)).to.equal(false);
    ctx.cancel();
    expect(await closing).to.deep.equal(END);
  });

  it('throws a failure to close on break, and drops it on cancel', async () => {
    const failing = () => iterate(ctx, Object.assign(subscription(1), { return: () => Promise.reject(failure) }));
    expect(await rejection(failing().return())).to.equal(failure);
    const unhandled = await unhandledDuring(async () => {
      await failing().next();
      ctx.cancel();
      expect(await rejection(failing().next())).to.equal(ctx.err);
    });
    expect(unhandled).to.deep.equal([]);
  });

  for (const [kind, open] of Object.entries(streamKinds)) {
    describe(`over ${kind}`, () => {
      it('reads to the end, and lets it go', async () => {
        const { stream, push, end } = open(1);
        const items = collect(iterate(ctx, stream));
        await turn();
        push(2);
        await turn();
        end();
        expect(await items).to.deep.equal([1, 2]);
        expect(stream.locked ?? stream.listenerCount('readable') > 0).to.equal(false);
      });

      it('throws its error', async () => {
        const { stream, fail } = open();
        const items = collect(iterate(ctx, stream));
        await turn();
        fail(failure);
        expect(await rejection(items)).to.equal(failure);
      });

      it('throws ctx.err while it is idle, and closes it', async () => {
        const { stream, isClosed } = open();
        const items = collect(iterate(ctx, stream));
        await turn();
        ctx.cancel();
        expect(isClosed()).to.equal(true);
        expect(await rejection(items)).to.equal(ctx.err);
      });

      it('closes it on return(), which ends a pending pull', async () => {
        const { stream, isClosed } = open();
        const items = iterate(ctx, stream);
        const pull = items.next();
        await turn();
        expect([await items.return(), await pull, isClosed()]).to.deep.equal([END, END, true]);
      });
    });
  }

  it('gives ctx.err to a web source as the reason of its cancellation', async () => {
    const { stream, cancel } = streamKinds['a web stream']();
    ctx.cancel();
    await rejection(iterate(ctx, stream).next());
    expect(cancel.firstArg).to.equal(ctx.err);
  });

  it('reads a web stream that is not async iterable, as in Safari', async () => {
    const { stream, end } = streamKinds['a web stream'](1);
    end();
    expect(await collect(iterate(ctx, { getReader: () => stream.getReader() }))).to.deep.equal([1]);
  });

  it('throws for a web stream that another reader has locked', async () => {
    const { stream } = streamKinds['a web stream']();
    stream.getReader();
    expect(await rejection(iterate(ctx, stream).next())).to.be.instanceOf(TypeError);
  });
});
