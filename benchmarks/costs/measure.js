import { isMainThread } from 'node:worker_threads';
import { background, createKey } from 'stoptree';
import { runWorker, workerMain } from 'stoptree/worker';
import { derivations } from '../contexts/workloads.js';
import { sample } from '../support/sample.js';

function checks(ctx) {
  return sample((count, stopwatch) => {
    let checked = 0;
    stopwatch.start();
    for (; checked < count; checked++) ctx.throwIfDone();
    stopwatch.stop();
    return checked;
  });
}

function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const measurements = {
  throwIfDone: () => checks(background.withCancel()),
  throwIfDoneWithDeadline: () => checks(background.withTimeout(60_000)),
  throwIfDoneInWorker: () => runWorker(background.withCancel(), new URL(import.meta.url)),

  bytes(live) {
    const root = background.withCancel();
    const held = new Array(live).fill(root);
    const before = liveHeap();
    for (let index = 0; index < live; index++) held[index] = root.withCancel();
    return [(liveHeap() - before) / held.length];
  },

  /** Derives and cancels one context at a time, beside `live` others of the same parent. */
  beside(live) {
    const root = background.withCancel();
    for (let index = 0; index < live; index++) root.withCancel();
    return sample(
      derivations(() => {
        const ctx = root.withCancel();
        ctx.cancel();
        return ctx.draining;
      }),
    );
  },

  /** Keeps `live` contexts, and replaces the oldest each time: each one lives long enough to burden the collector. */
  turnover(live) {
    const root = background.withCancel();
    const held = Array.from({ length: live }, () => root.withCancel());
    const workload = (count, stopwatch) => {
      let ended = 0;
      stopwatch.start();
      for (let index = 0; index < count; index++) {
        const oldest = held[index % live];
        oldest.cancel();
        if (oldest.draining) ended++;
        held[index % live] = root.withCancel();
      }
      stopwatch.stop();
      return ended;
    };
    return sample(workload, { count: 2_000_000, isFixed: true });
  },

  lookup(depth) {
    const key = createKey('outermost');
    let ctx = background.withValue(key, 1);
    for (let layer = 1; layer < depth; layer++) ctx = ctx.withValue(createKey('inner'), 0);
    return sample((count, stopwatch) => {
      let found = 0;
      stopwatch.start();
      for (let index = 0; index < count; index++) found += ctx.value(key);
      stopwatch.stop();
      return found;
    });
  },
};

if (isMainThread) {
  const [name, size] = process.argv.slice(2);
  console.log(JSON.stringify(await measurements[name](Number(size))));
  process.exit();
} else {
  workerMain(checks);
}
