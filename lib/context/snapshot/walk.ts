import { now } from '../../base/clock.js';
import { describe } from '../../base/text.js';
import type { Entry, Group } from '../../work/group.js';
import { tracer } from '../tracing.js';
import { ENDLESS, ENDS_ON_DRAIN, type Label, type TreeNode } from '../tree.js';
import type { Snapshot } from '../types.js';

export const SNAPSHOT_LIMIT = 200;
export const UNNAMED = 'unnamed context';
const LONGEST_CAUSE = 200;

/** `nearestWork` is the group of the work below `root`, if `root` has none itself. */
export function takeSnapshot(root: TreeNode, limit: number, nearestWork?: Group): Snapshot {
  const walk = new Walk(limit, 'named');
  const top = walk.from(root);
  const isShared = limit > 1 && nearestWork !== root.extras?.work;
  if (nearestWork && isShared) walk.addWork(nearestWork.all(), (work) => (work.parent === root ? top : undefined));
  walk.finish();
  return top;
}

/** One entry for each of `chosen` that does not run below another. `list` is all the work of their group. */
export function snapshotWork(list: Entry[], chosen = new Set(list)): Snapshot[] {
  const walk = new Walk(Infinity, 'named');
  const entries: Snapshot[] = [];
  for (const work of list) {
    walk.addWork([work], () => undefined);
    if (!chosen.has(work) || walk.hasListed(work)) continue;
    const { name, hasOwnContext } = work;
    const node = nodeOf(work);
    // `consume` and `every` run under their caller's context, which is not theirs to show.
    const entry = hasOwnContext ? walk.from(node) : { name, state: stateOf(node), children: [], others: 0 };
    entries.push(Object.assign(entry, { name }, hasOwnContext && endOf(node, now())));
  }
  walk.finish();
  return entries;
}

/** The live contexts below `root`, with an entry even for those that have no name. */
export function snapshotAllBelow(root: TreeNode): Snapshot[] {
  return new Walk(Infinity, 'all').from(root).children;
}

/** Breadth first, so that the limit drops the deepest entries and one busy branch hides no other. */
class Walk {
  readonly #entries: Snapshot[] = [];
  readonly #limit: number;
  readonly #listing: 'named' | 'all';
  readonly #time = now();
  readonly #seen = new Set<TreeNode>();
  /** By the ids of their labels. */
  readonly #namedEntries = new Map<number, Snapshot>();
  /** The lists of running work that the walk has come across, each with the entry that it belongs under. */
  readonly #lists: [Entry[], Snapshot][] = [];

  constructor(limit: number, listing: 'named' | 'all') {
    this.#limit = limit;
    this.#listing = listing;
  }

  from(root: TreeNode): Snapshot {
    const top = this.#addEntry(root, root.kind === ENDLESS ? 'background' : 'context');
    this.#descend(root, top);
    return top;
  }

  hasListed(work: Entry): boolean {
    return work.hasOwnContext && this.#seen.has(nodeOf(work));
  }

  /**
   * Work whose context is done, or is below `withoutCancel`, cannot be reached through the tree. It goes under the
   * nearest entry that it was derived from, or else under what `otherwise` gives.
   */
  addWork(list: Entry[], otherwise: (work: Entry) => Snapshot | undefined): void {
    for (const work of list) {
      const node = nodeOf(work);
      if (!work.hasOwnContext || this.#seen.has(node)) continue;
      const parent = this.#entryAbove(work) ?? otherwise(work);
      if (!parent) continue;
      const entry = this.#place(node, parent);
      if (entry !== parent) Object.assign(entry, endOf(node, this.#time));
      this.#descend(node, entry);
    }
  }

  finish(): void {
    for (const [list, entry] of this.#lists) this.addWork(list, () => entry);
    // An entry may have got children from several depths, so they have to be put oldest first again.
    for (const { children } of this.#entries) {
      if (children.length > 1) children.sort((a, b) => b.age! - a.age!);
    }
  }

  #entryAbove(work: Entry): Snapshot | undefined {
    for (let label = nodeOf(work).label; label; label = label.outer) {
      const entry = this.#namedEntries.get(label.id);
      if (entry) return entry;
    }
    return work.detachedFrom === undefined ? undefined : this.#namedEntries.get(work.detachedFrom);
  }

  #descend(root: TreeNode, top: Snapshot): void {
    const queue: [TreeNode, Snapshot][] = [[root, top]];
    for (const [node, entry] of queue) {
      this.#seen.add(node);
      const work = node.extras?.work;
      if (work) this.#lists.push([work.all(), entry]);
      for (const child of childrenOf(node)) {
        if (!this.#seen.has(child)) queue.push([child, this.#place(child, entry)]);
      }
    }
  }

  /** Gives the entry for the children of `node`. A node with no name, or past the limit, is only counted. */
  #place(node: TreeNode, parent: Snapshot): Snapshot {
    if (node.kind === ENDS_ON_DRAIN) return parent;
    const role = node.extras?.role;
    const isListed = this.#listing === 'all' || ownLabel(node) !== undefined;
    if (isListed && this.#entries.length < this.#limit) {
      const entry = this.#addEntry(node, role ?? UNNAMED);
      parent.children.push(entry);
      return entry;
    }
    if (role === undefined) parent.others++;
    return parent;
  }

  #addEntry(node: TreeNode, nameIfNone: string): Snapshot {
    const label = ownLabel(node);
    const entry: Snapshot = { name: label?.name ?? nameIfNone, state: stateOf(node), children: [], others: 0 };
    if (label) entry.age = Math.round(this.#time - label.born);
    if (node.deadline) entry.remaining = Math.round(Math.max(0, node.deadline.expiry - this.#time));
    if (this.#limit > 1) addTrace(node, entry, this.#time);
    if (label) this.#namedEntries.set(label.id, entry);
    this.#entries.push(entry);
    return entry;
  }
}

export function endOf({ ended }: TreeNode, time: number): Pick<Snapshot, 'ended'> {
  if (ended?.time === undefined) return {};
  const code = ended.how === 'timed out' ? 'DEADLINE_EXCEEDED' : 'CANCELLED';
  const ago = Math.round(time - ended.time);
  if (ended.cause === undefined) return { ended: { code, ago } };
  return { ended: { code, cause: describe(ended.cause).slice(0, LONGEST_CAUSE), ago } };
}

/** A whole snapshot has one `time`, or a call could seem older than the work that made it. */
function addTrace(node: TreeNode, entry: Snapshot, time: number): void {
  const trace = tracer?.describe(node);
  if (trace?.at) entry.at = trace.at;
  if (trace?.derivedAt) entry.derivedAt = trace.derivedAt;
  for (const { name, began } of trace?.calls ?? []) {
    entry.children.push({ name, state: 'active', age: Math.round(time - began), children: [], others: 0 });
  }
}

function nodeOf({ node }: Entry): TreeNode {
  return node as TreeNode;
}

function ownLabel(node: TreeNode): Label | undefined {
  return node.label?.owner === node ? node.label : undefined;
}

/** Oldest first. */
function childrenOf(node: TreeNode): TreeNode[] {
  const children: TreeNode[] = [];
  for (let child = node.newestChild; child; child = child.next) children.push(child);
  return children.reverse();
}

function stateOf(node: TreeNode): Snapshot['state'] {
  if (node.ended) return 'done';
  return node.drained ? 'draining' : 'active';
}
