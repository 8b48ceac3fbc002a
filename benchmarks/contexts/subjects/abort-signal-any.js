import { derivations, fanOuts, requests, TIMEOUT } from '../workloads.js';

const root = new AbortController();
const abort = (controller) => controller.abort();

export const derive = derivations(() => {
  const controller = new AbortController();
  const signal = AbortSignal.any([root.signal, controller.signal]);
  controller.abort();
  return signal.aborted;
});

export const request = requests((listener) => {
  const controller = new AbortController();
  AbortSignal.any([root.signal, controller.signal, AbortSignal.timeout(TIMEOUT)]).addEventListener('abort', listener);
  return controller;
}, abort);

export const requestWithSignal = request;

export const fanOut = fanOuts(
  () => new AbortController(),
  (parent, listener) => {
    const signal = AbortSignal.any([parent.signal]);
    signal.addEventListener('abort', listener);
    return signal;
  },
  abort,
);
