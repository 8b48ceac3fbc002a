import { expect } from 'chai';
import { cancelEverywhere } from 'stoptree/testing';
import { fakeClock } from './lifecycle.js';

export const HOWS = ['cancel', 'timeout', 'drain'];

/** Installs a fake clock, and gives the option with which a sweep moves it. */
export function onFakeClock() {
  const clock = fakeClock();
  return { advance: () => clock.nextAsync() };
}

/**
 * Adds a spec for each way in which a context can end. `prepare` runs once in each, and gives the task. Unless
 * `isReal` is set, the clock is fake.
 */
export function sweeps(title, prepare, { isReal = false } = {}) {
  for (const how of HOWS) {
    it(`${title}, at every point of a ${how}`, async () => {
      const task = await prepare(how);
      const { points } = await cancelEverywhere(task, { how, ...(!isReal && onFakeClock()) });
      // The first two points need no promise hook.
      expect(points).to.be.above(2);
    });
  }
}
