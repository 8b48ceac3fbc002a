import { PassThrough, Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { forEach, sleep } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { delay, fakeClock, throwing } from '../support/lifecycle.js';
import { hasSettled, never, rejection, turn } from '../support/promises.js';
import { scriptedWork, subscription, toWebStream } from '../support/sources.js';

describe('forEach', () => {
  const failure = new Error('failed');
  let ctx, work, calls, pulled, isClosed;

  async function* endless() {
    try {
      for (;;) yield ++pulled;
    } finally {
      isClosed = true;
    }
  }

  beforeEach(() => {
    ctx = checkedRoot();
    work = scriptedWork();
    [calls, pulled, isClosed] = [work.calls, 0, false];
    sinon.stub(console, 'error');
  });

  for (const [kind, sourceOf] of Object.entries({
    'an array': (items) => items,
    'an array of promises': (items) => items.map((item) => Promise.resolve(item)),
    'a Node stream': (items) => Readable.from(items),
    'a web stream': (items) => toWebStream(Readable.from(items)),
  })) {
    it(`handles every item of ${kind}, also during a drain`, async () => {
      const handled = [];
      ctx.drain();
      await forEach(ctx, sourceOf([1, 2, 3]), (_, item) => turn().then(() => handled.push(item)), { limit: 2 });
      expect(handled).to.eql([1, 2, 3]);
    });
  }

  it('handles one item at a time by default, under a context that ends with it', async () => {
    const result = forEach(ctx, [1, 2], work);
    await turn();
    expect(work.items()).to.eql([1]);
    calls[0].resolve();
    await turn();
    expect(calls.map((call) => call.ctx.err?.code)).to.eql(['CANCELLED', undefined]);
    calls[1].resolve();
    expect(await result).to.equal(undefined);
  });

  it('takes an item only when there is room for it', async () => {
    const result = forEach(ctx, endless(), work, { limit: 3 });
    await turn();
    expect(pulled).to.equal(3);
    calls[1].resolve();
    await turn();
    expect([pulled, calls.length]).to.eql([4, 4]);
    for (const { reject } of calls) reject(failure);
    expect([await rejection(result), pulled]).to.eql([failure, 4]);
  });

  for (const how of ['a failure', 'a cancel']) {
    it(`cancels the handlers on ${how}, and closes the source only once they have ended`, async () => {
      const result = forEach(ctx, endless(), work, { limit: 2 });
      await turn();
      if (how === 'a cancel') ctx.cancel();
      calls[0].reject(ctx.err ?? failure);
      expect([await hasSettled(result), calls[1].ctx.err.code, isClosed]).to.eql([false, 'CANCELLED', false]);
      calls[1].resolve();
      expect([await rejection(result), isClosed, pulled]).to.eql([ctx.err ?? failure, true, 2]);
      expect(console.error.args).to.eql([]);
    });
  }

  it('fails with its source, and cancels the handlers', async () => {
    function* broken() {
      yield 1;
      throw failure;
    }
    const result = forEach(ctx, broken(), work, { limit: 2 });
    expect([await hasSettled(result), calls[0].ctx.err.cause]).to.eql([false, failure]);
    calls[0].resolve();
    expect(await rejection(result)).to.equal(failure);
  });

  it('fails with a stream that breaks while no handler is free, and cancels the handlers', async () => {
    const stream = new PassThrough({ objectMode: true });
    stream.write(1);
    const result = forEach(ctx, stream, work);
    await turn();
    stream.destroy(failure);
    await turn();
    expect(calls[0].ctx.err.cause).to.equal(failure);
    ctx.cancel();
    calls[0].resolve();
    expect([await rejection(result), console.error.args]).to.eql([failure, []]);
  });

  it('lets the handlers finish when its source gives way to a drain, and does not report success', async () => {
    async function* polling() {
      yield 1;
      await sleep(ctx.untilDrain, Infinity);
    }
    const result = forEach(ctx, polling(), work, { limit: 2 });
    await turn();
    ctx.drain();
    expect([await hasSettled(result), calls[0].ctx.err]).to.eql([false, undefined]);
    calls[0].resolve();
    expect(await rejection(result)).to.equal(ctx.untilDrain.err);
  });

  it('leaves a duplex open at its end, and destroys a stream that is idle at a failure', async () => {
    const duplex = new PassThrough({ objectMode: true });
    duplex.push(null);
    await forEach(ctx, duplex, work);
    const idle = new PassThrough({ objectMode: true });
    idle.write(1);
    expect(await rejection(forEach(ctx, idle, () => turn().then(throwing(failure)), { limit: 2 }))).to.equal(failure);
    expect([duplex.writable, idle.closed]).to.eql([true, true]);
  });

  it('wakes an idle subscription at a failure', async () => {
    fakeClock();
    const result = forEach(ctx, subscription(1), work, { limit: 2 });
    await turn();
    calls[0].reject(failure);
    expect([await hasSettled(result), await rejection(result)]).to.eql([true, failure]);
  });

  it("waits after a failure for a pending pull and for a source's slow finally", async () => {
    const clock = fakeClock();
    async function* slow() {
      try {
        yield 1;
        await delay(400);
        yield 2;
      } finally {
        await delay(60_000);
        isClosed = true;
      }
    }
    const failing = () => delay(1).then(throwing(failure));
    const result = rejection(forEach(ctx, slow(), failing, { limit: 2 })).then((error) => [error, isClosed]);
    await clock.tickAsync(61_000);
    expect(await result).to.eql([failure, true]);
  });

  it('gives up on a source that is stuck', async () => {
    const clock = fakeClock();
    async function* stuck() {
      yield 1;
      await never();
    }
    const result = rejection(forEach(ctx, stuck(), work, { limit: 2 }));
    await turn();
    calls[0].reject(failure);
    await clock.tickAsync(500);
    expect([await hasSettled(result), await result]).to.eql([true, failure]);
  });

  it('logs a source that fails to close after a failure', async () => {
    const source = {
      [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: throwing(new Error('stuck lid')) }),
    };
    expect(await rejection(forEach(ctx, source, throwing(failure)))).to.equal(failure);
    expect(console.error.args.join()).to.include('"forEach" failed while it was ending: Error: stuck lid');
  });

  it('pulls nothing under a done context, and closes the source', async () => {
    const stream = Readable.from([1]);
    ctx.cancel();
    expect([await rejection(forEach(ctx, stream, work)), calls, stream.destroyed]).to.eql([ctx.err, [], true]);
  });
});
