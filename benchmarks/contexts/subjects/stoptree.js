import { background } from 'stoptree';
import { derivations, fanOuts, requests, TIMEOUT } from '../workloads.js';

const root = background.withCancel();
const cancel = (ctx) => ctx.cancel();

export const derive = derivations(() => {
  const ctx = root.withCancel();
  ctx.cancel();
  return ctx.draining;
});

export const request = requests((listener) => {
  const ctx = root.withTimeout(TIMEOUT);
  ctx.onDone(listener);
  return ctx;
}, cancel);

export const requestWithSignal = requests((listener) => {
  const ctx = root.withTimeout(TIMEOUT);
  ctx.signal.addEventListener('abort', listener);
  return ctx;
}, cancel);

export const fanOut = fanOuts(
  () => background.withCancel(),
  (parent, listener) => {
    const ctx = parent.withCancel();
    ctx.onDone(listener);
    return ctx;
  },
  cancel,
);
