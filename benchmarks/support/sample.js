const SAMPLE_MS = 40;
const WARM_UP_MS = 300;
const SAMPLES = 7;

/**
 * Nanoseconds per operation, in several samples after a warm-up.
 * `workload(count, stopwatch)` does `count` operations, and returns how many it saw take effect.
 * Only what lies between `stopwatch.start()` and `stopwatch.stop()` is timed.
 */
export async function sample(workload, { count = 2000, isFixed = false } = {}) {
  const run = async () => {
    let elapsed = 0;
    const stopwatch = { start: () => (elapsed -= performance.now()), stop: () => (elapsed += performance.now()) };
    const seen = await workload(count, stopwatch);
    if (seen !== count) throw new Error(`the workload did ${seen} of ${count} operations`);
    return elapsed;
  };

  for (const end = performance.now() + WARM_UP_MS; performance.now() < end;) {
    if ((await run()) < SAMPLE_MS / 2 && !isFixed) count *= 2;
  }
  const samples = [];
  while (samples.length < SAMPLES) samples.push(((await run()) * 1e6) / count);
  return samples;
}
