// The tree behind every context. Its invariants:
//
// 1. A node is in its parent's list exactly while both are live, unless the parent is endless.
//    So a done node has no parent, siblings or children, and holds no timer.
// 2. `ended` and `drained` are each set once, and `ended` implies `drained`. RELEASED counts as the ending that
//    `endingOf` puts in its place.
// 3. The children of a draining node are draining, except those that ignore drains.
// 4. A node that ends on a drain is done whenever its parent is draining.
// 5. No listener runs until 1 to 4 hold again for the whole tree.
// 6. A node's deadline is its own or an ancestor's, whichever is earlier. Only the owner has a timer.
//
// A number at the end of a line names the invariant that the line keeps. Every walk is a loop, so depth has no limit.

import { now, Timer } from '../base/clock.js';
import type { Entry, Group } from '../work/group.js';
import type { ContextError, Ending } from './error.js';
import { callListener, type Listener } from './listeners.js';
import type { Context } from './types.js';

export const PLAIN = 0;
export const IGNORES_DRAIN = 1;
/** The node of an `untilDrain` context. */
export const ENDS_ON_DRAIN = 2;
/** The node of `background` or of a `withoutCancel` context. */
export const ENDLESS = 3;
type Kind = typeof PLAIN | typeof IGNORES_DRAIN | typeof ENDS_ON_DRAIN | typeof ENDLESS;

export interface Deadline {
  readonly owner: TreeNode;
  /** In epoch time. A test may leave it open until the deadline comes. */
  at: number | undefined;
  /** On the monotonic clock. */
  expiry: number;
  timer: Timer | undefined;
}

/** A node's name. An unnamed node shares the label of its nearest named ancestor, for the message of its error. */
export interface Label {
  readonly owner: TreeNode;
  readonly name: string;
  readonly born: number;
  readonly id: number;
  /** That of the next named ancestor. With it, work that has left the tree is still shown under its request. */
  readonly outer: Label | undefined;
}

/** What few contexts need, kept apart so that the others stay small. */
export interface Extras {
  done?: Promise<ContextError>;
  controller?: AbortController;
  untilDrain?: TreeNode;
  untilDrainView?: Context;
  beforeEnd?: (() => void) | undefined;
  /** On a context that has a group for the work below it. */
  work?: Group;
  /** On a named context that no lifecycle's tree holds. */
  listing?: Entry;
  /** On the outermost context of a tree, if it was derived for one piece of work, such as a step. */
  hasWork?: boolean;
  /** On an unnamed context that the package derived for itself: what for. */
  role?: string;
}

export class TreeNode {
  /** The next newer sibling or, for the newest, the parent. */
  back: TreeNode | undefined;
  /** The next older sibling. While a cancellation runs, the next node to notify. */
  next: TreeNode | undefined;
  newestChild: TreeNode | undefined;
  ended: Ending | undefined;
  drained: Ending | undefined;
  deadline: Deadline | undefined;
  label: Label | undefined;
  listeners: Listener | undefined;
  extras: Extras | undefined;
  readonly kind: Kind;

  constructor(kind: Kind) {
    this.kind = kind;
  }
}

/**
 * Most contexts end as a leaf, with no cause, and nobody asks why. This stands in for their ending until someone does,
 * so that a plain release allocates nothing. `npm run bench -- contexts` measures that path.
 */
const RELEASED = {} as Ending;

let labelCount = 0;

export function extrasOf(node: TreeNode): Extras {
  node.extras ??= {};
  return node.extras;
}

export function addChild(parent: TreeNode, kind: Kind, name?: string): TreeNode {
  const node = new TreeNode(kind);
  node.deadline = parent.deadline;
  node.label =
    name === undefined ? parent.label : { owner: node, name, born: now(), id: ++labelCount, outer: parent.label };
  if (parent.drained !== undefined) {
    const ended = endingOf(parent);
    node.ended = kind === ENDS_ON_DRAIN ? parent.drained : ended; // 4
    node.drained = kind === IGNORES_DRAIN ? ended : parent.drained; // 3
  }
  if (node.ended === undefined && parent.kind !== ENDLESS) {
    const older = parent.newestChild;
    if (older !== undefined) older.back = node;
    node.next = older;
    node.back = parent;
    parent.newestChild = node;
  }
  return node;
}

/** The nodes from `node` up to just below `ancestor`, or undefined if that is not above it. */
export function nodesBelow(ancestor: TreeNode, node: TreeNode): TreeNode[] | undefined {
  if (node === ancestor) return [];
  // A done node has left the tree, so nothing more can be checked.
  if (node.ended) return [node];
  const nodes: TreeNode[] = [];
  for (let each: TreeNode | undefined = node; each !== ancestor; each = parentOf(each)) {
    if (each === undefined) return undefined;
    nodes.push(each);
  }
  return nodes;
}

/** It takes time in proportion to the number of newer siblings. A done node has no parent. */
export function parentOf(node: TreeNode): TreeNode | undefined {
  let sibling = node;
  while (sibling.back !== undefined && sibling.back.newestChild !== sibling) sibling = sibling.back;
  return sibling.back;
}

/** `time` is the present reading of the monotonic clock. */
export function setDeadline(node: TreeNode, ms: number, at: number, time: number): void {
  const expiry = time + ms;
  if (expiry < (node.deadline?.expiry ?? Infinity)) {
    const isPending = ms > 0 && node.ended === undefined;
    const timer = isPending ? new Timer(ms, () => expire(node)) : undefined;
    node.deadline = { owner: node, at, expiry, timer }; // 6
  }
  if (ms <= 0) expire(node);
}

/** For a node that has just been added. A named one has read the clock already. */
export function birthOf(node: TreeNode): number {
  return node.label?.owner === node ? node.label.born : now();
}

export function expire(node: TreeNode): void {
  // A timer can fire a little before the clock agrees, and `remaining` must be 0 from here on.
  if (node.deadline?.owner === node) node.deadline.expiry = -Infinity;
  cancel(node, 'timed out');
}

export function remaining({ deadline }: TreeNode): number {
  return deadline === undefined ? Infinity : Math.max(0, deadline.expiry - now());
}

export function cancel(node: TreeNode, how: Ending['how'], cause?: unknown): void {
  if (node.ended !== undefined) return;
  const isRelease = how === 'was cancelled' && cause === undefined && node.newestChild === undefined;
  markDone(node, isRelease ? RELEASED : createEnding(node, how, cause, now()));
  notify(node); // 5
}

export function drain(root: TreeNode, cause: unknown): void {
  const ending = createEnding(root, 'drained', cause, now());
  const views: TreeNode[] = [];
  const pending = [root];
  for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
    if (node.drained !== undefined) continue; // 3: nothing below it is left to do
    node.drained = ending;
    for (let child = node.newestChild; child; child = child.next) {
      if (child.kind === ENDS_ON_DRAIN) views.push(child);
      else if (child.kind !== IGNORES_DRAIN) pending.push(child);
    }
  }
  for (const view of views) markDone(view, ending); // 4
  views.forEach(notify); // 5
}

export function endingOf(node: TreeNode): Ending | undefined {
  if (node.ended === RELEASED) {
    node.ended = createEnding(node, 'was cancelled', undefined, undefined);
    if (node.drained === RELEASED) node.drained = node.ended;
  }
  return node.ended;
}

function createEnding(node: TreeNode, how: Ending['how'], cause: unknown, time: number | undefined): Ending {
  const { label } = node;
  return { how, name: label?.name, isOwnName: label?.owner === node, cause, time, error: undefined };
}

/** Takes the subtree apart, and leaves its nodes in one queue that starts at `root`. */
function markDone(root: TreeNode, ending: Ending): void {
  unlink(root);

  // Siblings are already linked by `next`, so each node's list of children is appended to the queue whole.
  let last = root;
  for (let node: TreeNode | undefined = root; node !== undefined; node = node.next) {
    node.extras?.beforeEnd?.();
    node.ended = ending;
    node.drained ??= ending; // 2
    node.back = undefined;
    if (node.deadline?.owner === node) node.deadline.timer?.clear();
    if (node.newestChild !== undefined) {
      while (last.next !== undefined) last = last.next;
      last.next = node.newestChild;
      node.newestChild = undefined;
    }
  }
}

/** Takes `node` out of its parent's list of children. */
function unlink(node: TreeNode): void {
  const { back, next } = node;
  if (next !== undefined) next.back = back;
  if (back?.newestChild === node) back.newestChild = next;
  else if (back !== undefined) back.next = next;
  node.next = undefined;
}

/** Listeners cannot disturb the queue: by 1, nothing else touches the links of a done node. */
function notify(first: TreeNode): void {
  let node: TreeNode | undefined = first;
  while (node !== undefined) {
    const next: TreeNode | undefined = node.next;
    node.next = undefined;
    while (node.listeners !== undefined) callListener(node, node.listeners);
    node = next;
  }
}
