import { workerMain } from 'stoptree/worker';

// Slot 0 says that the loop has begun, and slot 1 when it saw the cancellation.
workerMain((ctx, slots) => {
  try {
    Atomics.store(slots, 0, 1n);
    for (;;) ctx.throwIfDone();
  } finally {
    Atomics.store(slots, 1, process.hrtime.bigint());
  }
});
