const teardowns = [];

/** Runs `teardown` after the current spec, passed or failed, last in first out. */
export function afterSpec(teardown) {
  teardowns.push(teardown);
}

export async function runTeardowns() {
  const failures = [];
  while (teardowns.length > 0) {
    try {
      await teardowns.pop()();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}
