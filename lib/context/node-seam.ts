import { now } from '../base/clock.js';
import { Entry, Group, type Kind, NOWHERE, type Place, rootGroup } from '../work/group.js';
import { addListener, createListener } from './listeners.js';
import { keepingWork, type Scope } from './scope.js';
import type { Hooks, Seam } from './seam.js';
import { endOf, snapshotAllBelow, takeSnapshot } from './snapshot/walk.js';
import {
  addChild,
  cancel,
  type Deadline,
  ENDLESS,
  ENDS_ON_DRAIN,
  expire,
  extrasOf,
  parentOf,
  setDeadline,
  type TreeNode,
} from './tree.js';
import type { Context, Snapshot } from './types.js';

/** What only the class of contexts can do, since it takes their private fields. */
export interface Privileges {
  setScope(ctx: Context, scope: Scope): void;
  moveTo(ctx: Context, root: Context | TreeNode): Context;
  releaseWith(ctx: Context, ancestor: Context): boolean;
}

/** A class and not an object of closures, because every request and step makes one. */
export class NodeSeam implements Seam {
  readonly identity: TreeNode;
  readonly #ctx: Context;
  readonly #privileges: Privileges;
  #scope: Scope;

  constructor(ctx: Context, node: TreeNode, scope: Scope, privileges: Privileges) {
    this.identity = node;
    this.#ctx = ctx;
    this.#scope = scope;
    this.#privileges = privileges;
  }

  hook(hooks: Hooks): void {
    this.#scope = { ...this.#scope, hooks: { ...this.#scope.hooks, ...hooks } };
    this.#privileges.setScope(this.#ctx, this.#scope);
  }

  setDeadline(ms: number, at: number): void {
    setDeadline(this.identity, ms, at, now());
  }

  expire(): void {
    expire(this.identity);
  }

  beforeEnd(look: () => void): void {
    extrasOf(this.identity).beforeEnd = look;
  }

  snapshot(limit: number): Snapshot {
    return takeSnapshot(this.identity, limit, this.#scope.work);
  }

  end(): Pick<Snapshot, 'ended'> {
    return endOf(this.identity, now());
  }

  snapshotAllBelow(): Snapshot[] {
    return snapshotAllBelow(this.identity);
  }

  setRole(role: string): void {
    extrasOf(this.identity).role = role;
  }

  keepWork(): Group {
    this.#scope = keepingWork(this.#scope, this.identity);
    this.#privileges.setScope(this.#ctx, this.#scope);
    const group = this.#scope.work!;
    group.hasOwner = true;
    return group;
  }

  beginWork(kind: Kind, name: string, parent?: object): Entry {
    return this.beginEntry(kind, name, { node: this.identity, parent, hasOwnContext: kind !== 'loop' });
  }

  beginEntry(kind: Kind, name: string, { parent, hasOwnContext }: Place, group?: Group): Entry {
    const node = this.identity;
    const { isDetached, detachedFrom } = this.#scope;
    const isDetachedLoop = isDetached && (kind === 'loop' || kind === 'server');
    const entry = new Entry(isDetachedLoop ? 'detached loop' : kind, name, {
      node,
      parent,
      detachedFrom,
      hasOwnContext,
    });
    const nearest = group ?? this.#groupFor(kind);
    if (kind !== 'lifecycle') join(nearest, entry, node);
    if (entry.waitsForDrain) {
      entry.afterEnd = watchForDrain(node, () => {
        entry.noteDrain();
        if (kind === 'lifecycle') join(nearest, entry, node);
      });
    }
    this.#scope.hooks?.began?.(entry);
    return entry;
  }

  surroundings(): { name: string | undefined; group: Group; hooks: Hooks | undefined } {
    const { work = rootGroup(), hooks } = this.#scope;
    return { name: this.identity.label?.name, group: work, hooks };
  }

  reserveDeadline(): () => void {
    const owner = this.identity;
    const deadline: Deadline = { owner, at: undefined, expiry: Infinity, timer: undefined };
    owner.deadline = deadline;
    return () => {
      deadline.at = Date.now();
      expire(owner);
    };
  }

  releaseWith(ancestor: Context): boolean {
    return this.#privileges.releaseWith(this.#ctx, ancestor);
  }

  underRoot(): Context | undefined {
    const { hooks, top } = this.#scope;
    // A top that was derived for one call would end the detached work with its caller.
    const isLasting = top && top !== this.identity && !top.deadline && !top.extras?.role && !top.extras?.hasWork;
    const root = hooks?.root?.ctx ?? (isLasting ? top : undefined);
    return root && this.#privileges.moveTo(this.#ctx, root);
  }

  endsOnDrain(): boolean {
    let node: TreeNode | undefined = this.identity;
    while (node && node.kind !== ENDS_ON_DRAIN) node = parentOf(node);
    return node !== undefined && !node.ended;
  }

  #groupFor(kind: Kind): Group {
    const { work = rootGroup() } = this.#scope;
    // Directly under `background`, a server's own context has the nearest group. In there it would wait for itself.
    const isOwnGroup = (kind === 'server' || kind === 'lifecycle') && work === this.identity.extras?.work;
    return isOwnGroup ? work.outer! : work;
  }
}

function join(group: Group, entry: Entry, node: TreeNode): void {
  // The context may have been listed as one that nothing holds, and now its work stands for it.
  if (entry.hasOwnContext && node.extras) {
    node.extras.listing?.end();
    node.extras.hasWork = true;
  }
  group.add(entry);
}

/**
 * Calls `onDrain` while the tree is being marked. A listener would be too late, since an earlier one may ask whether a
 * group is idle. The result frees the watcher, and calls `onDrain` if no drain has.
 */
function watchForDrain(node: TreeNode, onDrain: () => void): (() => void) | undefined {
  if (node.drained) return void onDrain();
  if (node.kind === ENDLESS) return undefined;
  const watcher = addChild(node, ENDS_ON_DRAIN);
  extrasOf(watcher).beforeEnd = onDrain;
  return () => cancel(watcher, 'was cancelled');
}

/** A program may never release such contexts, and that must not cost it memory without end. */
const MOST_UNHELD = 1000;

let unheld: Group | undefined;
let unheldCount = 0;

/** Lists a named context that no lifecycle's tree holds until it is done, so that an exit can name it. */
export function listUnheld(node: TreeNode, name: string): void {
  unheld ??= new Group(rootGroup());
  if (unheldCount === MOST_UNHELD) unheld.entries.oldest?.end();
  // An entry with the context's own node would keep that context in memory.
  const entry = unheld.add(new Entry('context', name, NOWHERE));
  unheldCount++;
  entry.afterEnd = countOut;
  extrasOf(node).listing = entry;
  addListener(
    node,
    createListener(() => entry.end()),
  );
}

function countOut(): void {
  unheldCount--;
}
