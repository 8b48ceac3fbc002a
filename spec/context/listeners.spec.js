import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import sinon from 'sinon';
import { background } from 'stoptree';
import { thrown } from '../support/thrown.js';

describe('onDone', () => {
  let ctx, calls;
  const listen = (name, target = ctx) => target.onDone(() => calls.push(name));

  beforeEach(() => {
    ctx = background.withCancel();
    calls = [];
  });

  it('calls each listener once, inside cancel, in the order added, with no arguments', () => {
    const listener = sinon.fake(() => calls.push('twice'));
    listen('first');
    ctx.onDone(listener);
    ctx.onDone(listener);
    listen('last');
    ctx.cancel();
    expect(calls).to.deep.equal(['first', 'twice', 'twice', 'last']);
    ctx.cancel();
    expect(listener.args).to.deep.equal([[], []]);
  });

  it('finds every descendant done, with an aborted signal', () => {
    const below = [ctx.withCancel(), ctx.withCancel().withCancel()];
    const early = below[0].signal;
    ctx.onDone(() => calls.push(below.map(({ err, signal }) => err === ctx.err && signal.reason === err)));
    ctx.cancel();
    expect(calls).to.deep.equal([[true, true]]);
    expect(below[0].signal).to.equal(early);
  });

  it('calls the listener of a done context on a promise microtask, also under fake timers', async () => {
    sinon.useFakeTimers();
    ctx.cancel();
    const unsubscribe = listen('late');
    expect(calls).to.deep.equal([]);
    await Promise.resolve();
    expect(calls).to.deep.equal(['late']);
    expect(unsubscribe()).to.equal(false);
  });

  for (const removed of ['a', 'b', 'c', 'ab', 'ca', 'bca']) {
    it(`keeps the order of the others when ${[...removed].join(', ')} of a, b, c unsubscribe`, () => {
      const unsubscribe = { a: listen('a'), b: listen('b'), c: listen('c') };
      for (const name of removed) expect([unsubscribe[name](), unsubscribe[name]()]).to.deep.equal([true, false]);
      listen('d');
      ctx.cancel();
      expect(calls).to.deep.equal([...'abcd'].filter((name) => !removed.includes(name)));
    });
  }

  it('can be unsubscribed from a done context until the microtask', async () => {
    ctx.cancel();
    expect(listen('late')()).to.equal(true);
    await Promise.resolve();
    expect(calls).to.deep.equal([]);
  });

  it('can be unsubscribed from a context that never ends', () => {
    const unsubscribe = listen('never', background);
    expect([unsubscribe(), unsubscribe()]).to.deep.equal([true, false]);
  });

  it('lets a listener unsubscribe those still to come, though not itself', () => {
    const own = ctx.onDone(() => calls.push(own(), next(), below()));
    const next = listen('next');
    const below = listen('below', ctx.withCancel());
    ctx.cancel();
    expect(calls).to.deep.equal([false, true, true]);
  });

  it('lets a listener derive, and cancel an ancestor', () => {
    const child = ctx.withCancel();
    listen('parent');
    listen('grandchild', child.withCancel());
    child.onDone(() => {
      calls.push(child.withCancel().err.cause);
      ctx.cancel('from a listener');
    });
    child.cancel('born done');
    expect(calls).to.have.members(['born done', 'parent', 'grandchild']);
    expect(ctx.err.cause).to.equal('from a listener');
  });

  it('carries on past a listener that throws, and rethrows on a microtask', () => {
    const clock = sinon.useFakeTimers({ toFake: ['queueMicrotask'] });
    const failure = new Error('listener');
    ctx.onDone(sinon.fake.throws(failure));
    listen('next');
    listen('child', ctx.withCancel());
    ctx.cancel();
    expect(calls).to.have.members(['next', 'child']);
    expect(thrown(() => clock.runMicrotasks())).to.equal(failure);
  });

  it('runs listeners in the async context of the canceller', () => {
    const storage = new AsyncLocalStorage();
    storage.run('subscriber', () => ctx.onDone(() => calls.push(storage.getStore())));
    storage.run('canceller', () => ctx.cancel());
    storage.disable();
    expect(calls).to.deep.equal(['canceller']);
  });
});
