import { now } from './clock.js';
import { ENDLESS, ENDS_ON_DRAIN, remaining, type TreeNode } from './tree.js';
import type { Snapshot } from './types.js';

export const SNAPSHOT_LIMIT = 200;

/** Breadth first, so that the limit drops the deepest entries and one busy branch hides no other. */
export function takeSnapshot(root: TreeNode, limit: number): Snapshot {
  const time = now();
  const top = toEntry(root, time);
  const entries = [top];
  const queue: [TreeNode, Snapshot][] = [[root, top]];
  for (const [node, entry] of queue) {
    const children: TreeNode[] = [];
    for (let child = node.newestChild; child; child = child.next) children.push(child);
    for (const child of children.reverse()) {
      let into = entry;
      if (child.label?.owner === child && entries.length < limit) {
        entries.push((into = toEntry(child, time)));
        entry.children.push(into);
      } else if (child.kind !== ENDS_ON_DRAIN) entry.others++;
      if (child.newestChild) queue.push([child, into]);
    }
  }
  // Folding puts contexts from different depths side by side.
  for (const { children } of entries) children.sort((a, b) => b.age! - a.age!);
  return top;
}

function toEntry(node: TreeNode, time: number): Snapshot {
  const label = node.label?.owner === node ? node.label : undefined;
  return {
    name: label?.name ?? (node.kind === ENDLESS ? 'background' : 'context'),
    state: node.ended ? 'done' : node.drained ? 'draining' : 'active',
    ...(label && { age: Math.round(time - label.born) }),
    ...(node.deadline && { remaining: Math.round(remaining(node)) }),
    children: [],
    others: 0,
  };
}
