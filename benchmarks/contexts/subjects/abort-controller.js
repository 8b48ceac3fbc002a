import { setMaxListeners } from 'node:events';
import { derivations, fanOuts, requests, TIMEOUT } from '../workloads.js';

function createRoot() {
  const controller = new AbortController();
  setMaxListeners(Infinity, controller.signal);
  return controller;
}

function link(parent) {
  const controller = new AbortController();
  const follow = () => controller.abort(parent.signal.reason);
  parent.signal.addEventListener('abort', follow);
  return { controller, follow, timer: undefined };
}

function release({ controller, follow, timer }) {
  clearTimeout(timer);
  root.signal.removeEventListener('abort', follow);
  controller.abort();
}

const root = createRoot();

export const derive = derivations(() => {
  const child = link(root);
  release(child);
  return child.controller.signal.aborted;
});

export const request = requests((listener) => {
  const child = link(root);
  child.timer = setTimeout(() => child.controller.abort(new DOMException('timed out', 'TimeoutError')), TIMEOUT);
  child.controller.signal.addEventListener('abort', listener);
  return child;
}, release);

export const requestWithSignal = request;

export const fanOut = fanOuts(
  createRoot,
  (parent, listener) => link(parent).controller.signal.addEventListener('abort', listener),
  (parent) => parent.abort(),
);
