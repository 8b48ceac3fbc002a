// Taken now, so that a fake clock does not hold it back.
const { setImmediate } = globalThis;

/** One turn of the real event loop, after every pending microtask. */
export function turn() {
  return new Promise((resolve) => setImmediate(resolve));
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred() {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
}

export function never() {
  return new Promise(() => {});
}

/** What `promise` rejects with. It fails the spec if the promise resolves. */
export function rejection(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`expected a rejection, got ${String(value)}`)),
    (error) => error,
  );
}

/** Whether `promise` has settled by the next turn of the event loop. */
export function hasSettled(promise) {
  const yes = () => true;
  return Promise.race([promise.then(yes, yes), turn().then(() => false)]);
}
