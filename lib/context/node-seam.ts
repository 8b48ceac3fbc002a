import { now } from '../base/clock.js';
import { Entry, Group, type Kind, type Place, rootGroup } from '../work/group.js';
import { addListener, createListener } from './listeners.js';
import { keepingWork, type Scope } from './scope.js';
import type { Hooks, Seam } from './seam.js';
import { endOf, snapshotAllBelow, takeSnapshot } from './snapshot/walk.js';
import { addChild, cancel, ENDLESS, ENDS_ON_DRAIN, expire, extrasOf, setDeadline, type TreeNode } from './tree.js';
import type { Context, Snapshot } from './types.js';

/** What only the class of contexts can do, since it takes their private fields. */
export interface Privileges {
  setScope(ctx: Context, scope: Scope): void;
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
    if (entry.waitsForDrain) watchForDrain(node, entry);
    // The context was listed as one that nothing holds, and now its work stands for it.
    if (hasOwnContext) node.extras?.listing?.end();
    return (group ?? this.#groupFor(kind)).add(entry);
  }

  releaseWith(ancestor: Context): boolean {
    return this.#privileges.releaseWith(this.#ctx, ancestor);
  }

  #groupFor(kind: Kind): Group {
    const { work = rootGroup() } = this.#scope;
    // Directly under `background`, a server's own context has the nearest group. In there it would wait for itself.
    const isOwnGroup = (kind === 'server' || kind === 'lifecycle') && work === this.identity.extras?.work;
    return isOwnGroup ? work.outer! : work;
  }
}

/** A listener would be too late, since an earlier one may ask whether the entry's group is idle. */
function watchForDrain(node: TreeNode, entry: Entry): void {
  if (node.drained) return entry.noteDrain();
  if (node.kind === ENDLESS) return;
  const watcher = addChild(node, ENDS_ON_DRAIN);
  extrasOf(watcher).beforeEnd = () => entry.noteDrain();
  entry.afterEnd = () => cancel(watcher, 'was cancelled');
}

/** A program may never release such contexts, and that must not cost it memory without end. */
const MOST_UNHELD = 1000;

/** An entry with the context's own node would keep that context in memory. */
const NOWHERE: Place = { node: {}, hasOwnContext: false };

let unheld: Group | undefined;
let unheldCount = 0;

/** Lists a named context that no lifecycle's tree holds until it is done, so that an exit can name it. */
export function listUnheld(node: TreeNode, name: string): void {
  unheld ??= new Group(rootGroup());
  if (unheldCount === MOST_UNHELD) unheld.entries.oldest?.end();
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
