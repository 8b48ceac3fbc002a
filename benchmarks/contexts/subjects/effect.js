import { Effect, Fiber } from 'effect';
import { LIVE_REQUESTS, TIMEOUT } from '../workloads.js';

const NOW = { startImmediately: true };

/** Runs `program(count, stopwatch, child)`, where `child` waits to be interrupted and counts that. */
function workload(program) {
  return async (count, stopwatch) => {
    let fired = 0;
    const child = Effect.onInterrupt(Effect.never, () => Effect.sync(() => fired++));
    await Effect.runPromise(Effect.gen(() => program(count, stopwatch, child)));
    return fired;
  };
}

export const derive = workload(function* (count, stopwatch, child) {
  stopwatch.start();
  for (let index = 0; index < count; index++) yield* Fiber.interrupt(yield* Effect.forkChild(child, NOW));
  stopwatch.stop();
});

export const request = workload(function* (count, stopwatch, child) {
  const live = new Array(LIVE_REQUESTS).fill(undefined);
  stopwatch.start();
  for (let index = 0; index < count + LIVE_REQUESTS; index++) {
    const slot = index % LIVE_REQUESTS;
    if (live[slot]) yield* Fiber.interrupt(live[slot]);
    live[slot] = index < count ? yield* Effect.forkChild(Effect.timeout(child, TIMEOUT), NOW) : undefined;
  }
  stopwatch.stop();
});

export const fanOut = workload(function* (count, stopwatch, child) {
  let isReady = false;
  const parent = Effect.gen(function* () {
    for (let index = 0; index < count; index++) yield* Effect.forkChild(child, NOW);
    isReady = true;
    yield* Effect.never;
  });
  const root = yield* Effect.forkChild(parent, NOW);
  while (!isReady) yield* Effect.yieldNow;
  stopwatch.start();
  yield* Fiber.interrupt(root);
  stopwatch.stop();
});
