import { race, run, sleep, spawn, suspend, withResolvers } from 'effection';
import { LIVE_REQUESTS, TIMEOUT } from '../workloads.js';

/** Runs `program(count, stopwatch, start)`, where `start(wait)` spawns a child that counts its own halt. */
function workload(program) {
  return async (count, stopwatch) => {
    let fired = 0;
    function* start(wait) {
      // A task that is halted before its first step runs no `finally`.
      const started = withResolvers();
      const task = yield* spawn(function* () {
        try {
          started.resolve();
          yield* wait();
        } finally {
          fired++;
        }
      });
      yield* started.operation;
      return task;
    }
    await run(() => program(count, stopwatch, start));
    return fired;
  };
}

export const derive = workload(function* (count, stopwatch, start) {
  stopwatch.start();
  for (let index = 0; index < count; index++) yield* (yield* start(suspend)).halt();
  stopwatch.stop();
});

export const request = workload(function* (count, stopwatch, start) {
  const live = new Array(LIVE_REQUESTS).fill(undefined);
  stopwatch.start();
  for (let index = 0; index < count + LIVE_REQUESTS; index++) {
    const slot = index % LIVE_REQUESTS;
    if (live[slot]) yield* live[slot].halt();
    live[slot] = index < count ? yield* start(() => race([suspend(), sleep(TIMEOUT)])) : undefined;
  }
  stopwatch.stop();
});

export const fanOut = workload(function* (count, stopwatch, start) {
  const ready = withResolvers();
  const root = yield* spawn(function* () {
    for (let index = 0; index < count; index++) yield* start(suspend);
    ready.resolve();
    yield* suspend();
  });
  yield* ready.operation;
  stopwatch.start();
  yield* root.halt();
  stopwatch.stop();
});
