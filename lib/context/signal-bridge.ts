import { hasMethod, refuse } from '../base/arguments.js';
import { isTimeout } from './error.js';
import { addListener, createListener } from './listeners.js';
import { cancel, type TreeNode } from './tree.js';

// Adding a listener to an AbortSignal takes time in proportion to those it has, so all contexts that follow it share one.
const followers = new WeakMap<AbortSignal, { nodes: Set<TreeNode>; stopListening: () => void }>();

interface NodeEvents {
  setMaxListeners(limit: number, signal: AbortSignal): void;
  addAbortListener(signal: AbortSignal, listener: () => void): unknown;
}

let events: NodeEvents | undefined;

/** The module is not imported, so that this file loads on any runtime. Where there is none, this throws. */
function nodeEvents(): NodeEvents {
  events ??= globalThis.process.getBuiltinModule('events');
  return events;
}

export function createController(): AbortController {
  const controller = new AbortController();
  try {
    // Node 20 warns at a signal's eleventh listener.
    nodeEvents().setMaxListeners(Infinity, controller.signal);
  } catch {
    // Not Node, or not Node's AbortSignal, as under jsdom. Neither has a warning to lift.
  }
  return controller;
}

export function checkSignals(call: string, option: AbortSignal | readonly AbortSignal[]): AbortSignal[] {
  const signals = [option].flat();
  for (const signal of signals) {
    if (!hasMethod(signal, 'addEventListener') || !('aborted' in signal)) {
      refuse(call, 'signal must be an AbortSignal or an array of them', signal);
    }
  }
  return signals;
}

export function follow(node: TreeNode, signal: AbortSignal): void {
  if (signal.aborted) cancelFor(node, signal);
  if (node.ended) return;
  const { nodes, stopListening } = followers.get(signal) ?? beginFollowing(signal);
  nodes.add(node);
  const unfollow = (): void => {
    if (!nodes.delete(node) || nodes.size > 0) return;
    followers.delete(signal);
    stopListening();
  };
  addListener(node, createListener(unfollow));
}

function beginFollowing(signal: AbortSignal): { nodes: Set<TreeNode>; stopListening: () => void } {
  const nodes = new Set<TreeNode>();
  const stopListening = listenForAbort(signal, () => nodes.forEach((node) => cancelFor(node, signal)));
  const following = { nodes, stopListening };
  followers.set(signal, following);
  return following;
}

/** An earlier listener that calls `stopImmediatePropagation` keeps an ordinary one from being called. */
function listenForAbort(signal: AbortSignal, listener: () => void): () => void {
  let target = signal;
  if (!addUnstoppableListener(signal, listener)) {
    // A signal that depends on it has an event of its own, which nobody else can stop.
    if (signal instanceof AbortSignal && hasMethod(AbortSignal, 'any')) target = AbortSignal.any([signal]);
    target.addEventListener('abort', listener);
  }
  return () => target.removeEventListener('abort', listener);
}

/** Says whether the runtime has such listeners. Deno has Node's function for them, but it adds an ordinary one. */
function addUnstoppableListener(signal: AbortSignal, listener: () => void): boolean {
  if ('Deno' in globalThis) return false;
  try {
    nodeEvents().addAbortListener(signal, listener);
    return true;
  } catch {
    return false;
  }
}

function cancelFor(node: TreeNode, { reason }: { reason: unknown }): void {
  cancel(node, isTimeout(reason) ? 'timed out' : 'was cancelled', reason);
}
