// For Vitest and Jest alike.
/* global expect */
import { sleep } from 'stoptree';
import { assertReleased, testContext } from 'stoptree/testing';

const clock = globalThis.vi ?? import.meta.jest;

test('fake timers drive a deadline', async () => {
  clock.useFakeTimers();
  const root = testContext();
  const ctx = root.withTimeout(5000);
  const sleeping = sleep(ctx, Infinity).catch((error) => error);
  clock.advanceTimersByTime(4999);
  expect([ctx.err, ctx.remaining]).toEqual([undefined, 1]);
  clock.advanceTimersByTime(1);
  expect((await sleeping).code).toBe('DEADLINE_EXCEEDED');
  expect(ctx.signal.reason).toBe(ctx.err);
  ctx.cancel();
  assertReleased(root);
  clock.useRealTimers();
});

test('a leak is named by its line', () => {
  const root = testContext();
  root.withCancel({ name: 'forgotten' });
  expect(() => assertReleased(root)).toThrow(/"forgotten", derived at .*runner\.test\.js:\d+/);
});
