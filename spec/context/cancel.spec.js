import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, isContext, snapshot } from 'stoptree';
import { hasSettled } from '../support/promises.js';
import { thrown } from '../support/thrown.js';

const key = createKey('key');

describe('background', () => {
  it('is active, has no deadline, and never ends', async () => {
    expect(background).to.include({ err: undefined, draining: false, deadline: undefined, remaining: Infinity });
    expect(background.signal.aborted).to.equal(false);
    expect(background.untilDrain).to.equal(background);
    expect(await hasSettled(background.done)).to.equal(false);
  });

  it('holds none of its children', () => {
    background.withCancel({ name: 'child' });
    expect(snapshot(background)).to.deep.equal({ name: 'background', state: 'active', children: [], others: 0 });
  });
});

describe('isContext', () => {
  it('accepts every kind of context, and nothing else', () => {
    const ctx = background.withCancel();
    const contexts = [background, ctx, ctx.untilDrain, ctx.withValue(key, 1), ctx.withoutCancel()];
    expect(contexts.filter(isContext)).to.have.length(contexts.length);
    expect([undefined, null, 0, 'ctx', {}, ctx.signal, { done: ctx.done }].filter(isContext)).to.deep.equal([]);
  });
});

describe('a context', () => {
  it('is not a thenable, so an async function can return it', async () => {
    const ctx = background.withCancel();
    expect(await Promise.resolve(ctx)).to.equal(ctx);
  });

  it('gives the same promise, signal and error on every read', async () => {
    const ctx = background.withCancel();
    const { done, signal } = ctx;
    expect(ctx.done).to.equal(done);
    expect(await hasSettled(done)).to.equal(false);
    ctx.cancel();
    const { err } = ctx;
    expect(ctx).to.include({ done, signal, err });
    expect(await done).to.equal(err);
  });

  it('resolves a `done` that is first read after the end', async () => {
    const ctx = background.withCancel();
    ctx.cancel();
    expect(await ctx.done).to.equal(ctx.err);
  });

  it('throws its error from throwIfDone only once it is done', () => {
    const ctx = background.withCancel();
    ctx.drain();
    ctx.throwIfDone();
    ctx.cancel();
    expect(thrown(() => ctx.throwIfDone())).to.equal(ctx.err);
  });
});

describe('cancel', () => {
  it('ends every descendant with one error, and neither ancestors nor siblings', () => {
    const root = background.withCancel();
    const [before, ctx, after] = [root.withCancel(), root.withCancel(), root.withCancel()];
    const below = [ctx.withCancel(), ctx.withValue(key, 1).withCancel().withCancel(), ctx.withTimeout(60_000)];
    ctx.cancel('why');
    expect(ctx.err.cause).to.equal('why');
    for (const each of below) expect(each).to.include({ err: ctx.err, draining: true });
    for (const each of [root, before, after]) expect(each).to.include({ err: undefined, draining: false });
  });

  it('keeps the first cause, also when its parent is cancelled later', () => {
    const parent = background.withCancel();
    const child = parent.withCancel();
    child.cancel('first');
    child.cancel('second');
    parent.cancel('third');
    expect([child.err.cause, parent.err.cause]).to.deep.equal(['first', 'third']);
  });

  it('leaves a later child born done, with the error of its parent', () => {
    const parent = background.withCancel();
    parent.cancel();
    const children = [parent.withCancel({ ignoreDrain: true }), parent.withTimeout(0), parent.withTimeout(60_000)];
    for (const child of children) expect(child).to.include({ err: parent.err, draining: true });
    expect(snapshot(parent).others).to.equal(0);
  });

  for (const [place, index] of Object.entries({ oldest: 0, middle: 1, newest: 2 })) {
    it(`takes the ${place} child out of its parent, through value layers too`, () => {
      const root = background.withCancel();
      const children = ['a', 'b', 'c'].map((name) => root.withValue(key, name).withCancel({ name }));
      children[index].cancel();
      expect(snapshot(root).children.map(({ name }) => name)).to.deep.equal(['a', 'b', 'c'].toSpliced(index, 1));
      root.cancel();
      expect(children.map(({ err }) => err === root.err)).to.deep.equal([0, 1, 2].map((each) => each !== index));
    });
  }

  it('is what disposal does', () => {
    const ctx = background.withCancel();
    ctx[Symbol.dispose]();
    expect(ctx.err).to.include({ code: 'CANCELLED', message: 'context was cancelled' });
  });

  it('builds no promise, signal or error that nobody reads', () => {
    const builders = ['AbortController', 'Promise'].map((name) => sinon.spy(globalThis, name));
    const cause = { toString: sinon.fake.returns('why') };
    const ctx = background.withTimeout(60_000);
    ctx.withCancel().onDone(() => {});
    ctx.cancel(cause);
    const calls = [...builders, cause.toString].map(({ callCount }) => callCount);
    sinon.restore();
    expect(calls).to.deep.equal([0, 0, 0]);
  });

  for (const method of ['cancel', 'drain']) {
    it(`refuses ${method}() on a view, and leaves the owner's context active`, () => {
      const owner = background.withCancel();
      for (const view of [background, owner.withValue(key, 1), owner.untilDrain, owner.withoutCancel()]) {
        const message = `${method}(): this context is only a view. Derive one with withCancel().`;
        expect(() => view[method]()).to.throw(TypeError, message);
        expect(view.draining).to.equal(false);
      }
    });
  }

  it('says what to pass when cancel or drain has been taken off its context', () => {
    const ctx = background.withCancel();
    for (const method of ['cancel', 'drain']) {
      for (const receiver of [undefined, {}]) {
        expect(() => ctx[method].call(receiver)).to.throw(TypeError, `Pass () => ctx.${method}().`);
      }
    }
    expect(ctx.draining).to.equal(false);
  });
});
