export const LIVE_REQUESTS = 1000;
export const TIMEOUT = 30_000;
export const CHILDREN = 10_000;

export const WORKLOADS = {
  derive: 'Derive, then cancel',
  request: 'A request',
  fanOut: 'Cancel a root',
  requestWithSignal: 'A request with a signal',
};

/**
 * The request workload: `begin(listener)` starts one, and `release` gets its result 1,000 requests later.
 * Each subject has a process to itself, so these calls see one function each.
 */
export function requests(begin, release) {
  return (count, stopwatch) => {
    const live = new Array(LIVE_REQUESTS).fill(undefined);
    let fired = 0;
    const listener = () => fired++;
    stopwatch.start();
    for (let index = 0; index < count + LIVE_REQUESTS; index++) {
      const slot = index % LIVE_REQUESTS;
      if (live[slot] !== undefined) release(live[slot]);
      live[slot] = index < count ? begin(listener) : undefined;
    }
    stopwatch.stop();
    return fired;
  };
}

/** Times only the cancellation of a root that `addChild(root, listener)` has given its children. */
export function fanOuts(createRoot, addChild, cancel) {
  return (count, stopwatch) => {
    let fired = 0;
    const listener = () => fired++;
    const root = createRoot();
    // Held, since AbortSignal.any lets go of children that nobody else holds.
    const children = Array.from({ length: count }, () => addChild(root, listener));
    stopwatch.start();
    cancel(root);
    stopwatch.stop();
    return Math.min(fired, children.length);
  };
}

/** `deriveAndCancel()` says whether the child saw its end. */
export function derivations(deriveAndCancel) {
  return (count, stopwatch) => {
    let ended = 0;
    stopwatch.start();
    for (let index = 0; index < count; index++) if (deriveAndCancel()) ended++;
    stopwatch.stop();
    return ended;
  };
}
