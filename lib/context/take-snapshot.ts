import { now } from './clock.js';
import { Kind, remaining, type TreeNode } from './tree.js';
import type { Snapshot } from './types.js';

export const SNAPSHOT_LIMIT = 200;

/** Breadth first, so that the limit drops the deepest entries and one busy branch hides no other. */
export function takeSnapshot(root: TreeNode, limit: number): Snapshot {
  const top = toEntry(root);
  const queue: [TreeNode, Snapshot][] = [[root, top]];
  for (const [node, entry] of queue) {
    const children: TreeNode[] = [];
    for (let child = node.newestChild; child; child = child.next) children.push(child);
    for (const child of children.reverse()) {
      let into = entry;
      if (child.label?.owner === child && --limit > 0) entry.children.push((into = toEntry(child)));
      else if (child.kind !== Kind.EndsOnDrain) entry.others++;
      if (child.newestChild) queue.push([child, into]);
    }
  }
  return top;
}

function toEntry(node: TreeNode): Snapshot {
  const label = node.label?.owner === node ? node.label : undefined;
  return {
    name: label?.name ?? (node.kind === Kind.Endless ? 'background' : 'context'),
    state: node.ended ? 'done' : node.drained ? 'draining' : 'active',
    ...(label && { age: Math.round(now() - label.born) }),
    ...(node.deadline && { remaining: Math.round(remaining(node)) }),
    children: [],
    others: 0,
  };
}
