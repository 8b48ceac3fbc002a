import { CancellationTokenSource } from 'vscode-jsonrpc/node';
import { derivations, fanOuts, requests, TIMEOUT } from '../workloads.js';

const root = new CancellationTokenSource();

function link(parent) {
  const source = new CancellationTokenSource();
  return { source, subscription: parent.token.onCancellationRequested(() => source.cancel()), timer: undefined };
}

function release({ source, subscription, timer }) {
  clearTimeout(timer);
  subscription.dispose();
  source.cancel();
}

export const derive = derivations(() => {
  const child = link(root);
  release(child);
  return child.source.token.isCancellationRequested;
});

export const request = requests((listener) => {
  const child = link(root);
  child.timer = setTimeout(() => child.source.cancel(), TIMEOUT);
  child.source.token.onCancellationRequested(listener);
  return child;
}, release);

export const fanOut = fanOuts(
  () => new CancellationTokenSource(),
  (parent, listener) => link(parent).source.token.onCancellationRequested(listener),
  (parent) => parent.cancel(),
);
