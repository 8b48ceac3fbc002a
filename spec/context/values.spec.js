import { expect } from 'chai';
import { background, createKey, snapshot } from 'stoptree';

const user = createKey('user');

describe('a value', () => {
  it('is seen below its binding, and not above', () => {
    const parent = background.withCancel();
    const below = parent.withValue(user, 'ada').withCancel().withValue(createKey('other'), 1);
    expect([below.value(user), parent.value(user)]).to.deep.equal(['ada', undefined]);
  });

  it('comes from the nearest binding, even one of undefined', () => {
    const outer = background.withValue(user, 'outer');
    const found = [outer.withValue(user, 'inner'), outer.withValue(user, undefined), outer];
    expect(found.map((ctx) => ctx.value(user))).to.deep.equal(['inner', undefined, 'outer']);
  });

  it('is not found by another key of the same name', () => {
    const twin = createKey('user');
    expect(twin.name).to.equal('user');
    expect(background.withValue(user, 'ada').value(twin)).to.equal(undefined);
  });

  it('outlives cancellation', () => {
    const ctx = background.withValue(user, 'ada').withCancel();
    ctx.cancel();
    expect([ctx.value(user), ctx.withCancel().value(user)]).to.deep.equal(['ada', 'ada']);
  });
});

describe('withValue', () => {
  it('follows a parent that does not hold it', () => {
    const parent = background.withTimeout(60_000);
    const layer = parent.withValue(user, 'ada');
    expect(snapshot(parent).others).to.equal(0);
    parent.drain();
    expect(layer).to.include({ draining: true, deadline: parent.deadline });
    parent.cancel();
    expect(layer).to.include({ err: parent.err, done: parent.done, signal: parent.signal });
  });
});

describe('withoutCancel', () => {
  it('keeps the values and nothing else', () => {
    const parent = background.withValue(user, 'ada').withTimeout(60_000);
    const early = parent.withoutCancel().withCancel();
    expect(snapshot(parent).others).to.equal(0);
    parent.drain();
    parent.cancel();
    for (const ctx of [early, parent.withoutCancel()]) {
      expect(ctx).to.include({ err: undefined, draining: false, deadline: undefined, remaining: Infinity });
      expect([ctx.value(user), ctx.signal.aborted, ctx.untilDrain.err]).to.deep.equal(['ada', false, undefined]);
    }
  });
});
