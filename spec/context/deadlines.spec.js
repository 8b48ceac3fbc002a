import { expect } from 'chai';
import sinon from 'sinon';
import { background } from 'stoptree';
import { thrown } from '../support/thrown.js';

const START = Date.UTC(2030, 0, 1);
const THIRTY_DAYS = 30 * 24 * 3600 * 1000;

describe('a deadline', () => {
  let clock;
  beforeEach(() => {
    clock = sinon.useFakeTimers({ now: START });
  });

  const ways = {
    'a timeout': () => background.withTimeout(100),
    'a Date': () => background.withDeadline(new Date(START + 100)),
    'an epoch time': () => background.withDeadline(START + 100),
  };
  for (const [way, derive] of Object.entries(ways)) {
    it(`given as ${way} ends the subtree on the millisecond`, () => {
      const ctx = derive();
      const child = ctx.withCancel();
      clock.tick(99);
      for (const each of [ctx, child]) expect(each).to.include({ deadline: START + 100, remaining: 1, err: undefined });
      clock.tick(1);
      expect(ctx.err).to.include({ name: 'TimeoutError', code: 'DEADLINE_EXCEEDED' });
      clock.tick(50);
      expect(child).to.include({ err: ctx.err, remaining: 0, deadline: START + 100 });
    });
  }

  it('of an ancestor wins when it is no later, and then no second timer is set', () => {
    const parent = background.withTimeout(100);
    const children = [parent.withCancel().withTimeout(200), parent.withTimeout(100)];
    expect(clock.countTimers()).to.equal(1);
    clock.tick(100);
    for (const child of children) expect(child).to.include({ deadline: START + 100, err: parent.err });
  });

  it('that is earlier than that of the parent ends only the child', () => {
    const parent = background.withTimeout(200);
    const child = parent.withTimeout(100);
    clock.tick(100);
    expect(child.err.code).to.equal('DEADLINE_EXCEEDED');
    expect(parent).to.include({ err: undefined, remaining: 100 });
  });

  it('outlives the release of a child that shares it', () => {
    const parent = background.withTimeout(100);
    parent.withTimeout(200).cancel();
    parent.withTimeout(0);
    expect(parent.remaining).to.equal(100);
    clock.tick(100);
    expect(parent.err.code).to.equal('DEADLINE_EXCEEDED');
  });

  it('that has passed leaves the context born done, with no timer', () => {
    const passed = [0, -1, -Infinity].map((ms) => background.withTimeout(ms));
    for (const ctx of [...passed, background.withDeadline(new Date(0)), background.withDeadline(START)]) {
      expect([ctx.err.code, ctx.remaining]).to.deep.equal(['DEADLINE_EXCEEDED', 0]);
    }
    expect(clock.countTimers()).to.equal(0);
  });

  it('of Infinity is none', () => {
    for (const ctx of [background.withTimeout(Infinity), background.withDeadline(Infinity)]) {
      expect(ctx).to.include({ deadline: undefined, remaining: Infinity, err: undefined });
    }
    expect(clock.countTimers()).to.equal(0);
  });

  it('leaves no timer once its context is done, however that came about', () => {
    const root = background.withCancel();
    root.withTimeout(100).cancel();
    root.withTimeout(100).withTimeout(50);
    root.withTimeout(THIRTY_DAYS);
    background.withTimeout(100, { signal: AbortSignal.abort() });
    root.cancel();
    root.withTimeout(100);
    expect(clock.countTimers()).to.equal(0);
  });

  it('is not moved by setting the system clock', () => {
    const ctx = background.withDeadline(START + 100);
    clock.setSystemTime(START + 3_600_000);
    ctx.throwIfDone();
    expect(ctx.remaining).to.equal(100);
    clock.tick(100);
    expect(ctx.err.code).to.equal('DEADLINE_EXCEEDED');
  });

  it('never fires early for a fraction of a millisecond', () => {
    const ctx = background.withTimeout(1.5);
    clock.tick(1);
    expect(ctx.err).to.equal(undefined);
    clock.tick(1);
    expect(ctx.err.code).to.equal('DEADLINE_EXCEEDED');
  });
});

describe('a deadline under other clocks', () => {
  const fakes = { everything: undefined, 'only setTimeout': ['setTimeout', 'clearTimeout'] };
  for (const [what, toFake] of Object.entries(fakes)) {
    for (const ms of [60_000, 2 ** 31 - 1, 2 ** 31, THIRTY_DAYS, 3 * THIRTY_DAYS]) {
      it(`fires after ${ms} ms when ${what} is faked`, () => {
        const clock = sinon.useFakeTimers(toFake && { toFake });
        const ctx = background.withTimeout(ms);
        clock.tick(ms - 1);
        expect(ctx.err).to.equal(undefined);
        clock.tick(1);
        expect([ctx.err.code, ctx.remaining]).to.deep.equal(['DEADLINE_EXCEEDED', 0]);
      });
    }
  }

  it('fires on the real clock, where one past 2^31 ms does not', async () => {
    const long = background.withTimeout(THIRTY_DAYS);
    expect(await background.withTimeout(5).done).to.include({ code: 'DEADLINE_EXCEEDED' });
    expect(long.err).to.equal(undefined);
    long.cancel();
  });

  it('clears its real timer when it is released under fake ones', () => {
    const timers = () => process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;
    const before = timers();
    const ctx = background.withTimeout(60_000);
    expect(timers()).to.equal(before + 1);
    sinon.useFakeTimers();
    ctx.cancel();
    expect(timers()).to.equal(before);
  });

  it('is met by code that never yields, and ends the ancestor that set it', () => {
    const parent = background.withTimeout(2);
    const child = parent.withCancel();
    const error = thrown(() => {
      while (child.remaining > 0);
      child.throwIfDone();
    });
    expect(error).to.equal(parent.err).and.include({ code: 'DEADLINE_EXCEEDED' });
  });

  it('does not end an ancestor for a child that is done already', () => {
    const clock = sinon.useFakeTimers({ toFake: ['performance'] });
    const parent = background.withTimeout(60_000);
    const child = parent.withCancel();
    child.cancel('early');
    clock.tick(60_000);
    expect(thrown(() => child.throwIfDone()).cause).to.equal('early');
    expect(parent.err).to.equal(undefined);
    parent.cancel();
  });
});
