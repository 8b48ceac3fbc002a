import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, snapshot } from 'stoptree';

describe('drain', () => {
  it('reaches descendants only, and ends none', () => {
    const root = background.withCancel();
    const [ctx, sibling] = [root.withCancel(), root.withCancel()];
    const grandchild = ctx.withCancel().withCancel();
    const listener = sinon.fake();
    grandchild.onDone(listener);
    ctx.drain();
    for (const each of [ctx, grandchild]) expect(each).to.include({ draining: true, err: undefined });
    expect([root.draining, sibling.draining, grandchild.signal.aborted, listener.called]).not.to.include(true);
  });

  it('leaves a later child born draining, which a cancel still reaches', () => {
    const parent = background.withCancel();
    parent.drain();
    const child = parent.withCancel();
    expect(child).to.include({ draining: true, err: undefined });
    expect(child.untilDrain.err).to.equal(parent.untilDrain.err);
    parent.cancel('why');
    expect(child.err.cause).to.equal('why');
  });

  it('keeps the first cause', () => {
    const parent = background.withCancel();
    const child = parent.withCancel();
    child.drain('first');
    child.drain('second');
    parent.drain('third');
    parent.cancel('fourth');
    expect([child.untilDrain.err.cause, parent.untilDrain.err.cause]).to.deep.equal(['first', 'third']);
  });

  it('passes by a subtree that ignores drains, which still follows a cancel', () => {
    const parent = background.withCancel();
    const early = parent.withCancel({ ignoreDrain: true }).withCancel();
    parent.drain();
    const late = parent.withCancel({ ignoreDrain: true });
    for (const each of [early, late]) expect([each.draining, each.untilDrain.err]).to.deep.equal([false, undefined]);
    parent.cancel();
    for (const each of [early, late]) expect(each.untilDrain.err).to.equal(parent.err);
  });

  it('works on a context that ignores the drains of its ancestors', () => {
    const ctx = background.withCancel().withCancel({ ignoreDrain: true });
    ctx.drain();
    expect(ctx.draining).to.equal(true);
  });

  it('marks the whole subtree before any listener runs', () => {
    const root = background.withCancel();
    const children = [root.withCancel(), root.withCancel()];
    const views = [root, ...children].map(({ untilDrain }) => untilDrain);
    const seen = [];
    for (const view of views) view.onDone(() => seen.push(views.every(({ err }) => err)));
    root.drain();
    expect(seen).to.deep.equal([true, true, true]);
  });
});

describe('untilDrain', () => {
  it('is done as soon as its context drains, with the cause of the drain', async () => {
    const ctx = background.withCancel({ name: 'server' });
    const view = ctx.untilDrain;
    const { done, signal } = view;
    const child = view.withCancel({ ignoreDrain: true });
    ctx.drain('deploy');
    expect(view.err).to.include({ code: 'CANCELLED', cause: 'deploy', message: 'context "server" drained: deploy' });
    for (const err of [await done, signal.reason, child.err]) expect(err).to.equal(view.err);
    expect(ctx.err).to.equal(undefined);
  });

  it('has the error of a context that was done without draining first', () => {
    const clock = sinon.useFakeTimers();
    const [early, late] = [background.withTimeout(10), background.withTimeout(10)];
    const view = early.untilDrain;
    clock.tick(10);
    expect(view.err).to.equal(early.err).and.include({ code: 'DEADLINE_EXCEEDED' });
    expect(late.untilDrain.err).to.equal(late.err);
  });

  it('has the values and the deadline of the very context that it was read from', () => {
    const key = createKey('key');
    const ctx = background.withValue(key, 'outer').withTimeout(60_000);
    const inner = ctx.withValue(key, 'inner');
    const views = [inner.untilDrain, ctx.untilDrain, inner.untilDrain];
    expect(views.map((view) => view.value(key))).to.deep.equal(['inner', 'outer', 'inner']);
    expect(ctx.untilDrain.deadline).to.equal(ctx.deadline);
    ctx.cancel();
  });

  it('is one view however often it is read, and no snapshot counts it', () => {
    const ctx = background.withCancel();
    const view = ctx.untilDrain;
    expect(ctx.untilDrain).to.equal(view);
    expect(view.untilDrain).to.equal(view);
    expect(snapshot(ctx).others).to.equal(0);
  });
});
