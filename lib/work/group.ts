// All that is running in this thread. A context leaves its tree when it is done, but the work under it may run on, as a
// handler does whose client has gone. So work has a tree of its own, of entries in groups. Its invariants:
//
// 1. From its beginning to its end, a piece of work is one entry in exactly one group, and that group is open.
// 2. Every group but the root has an outer group. A closed group passes its entries there, and those that begin later.
// 3. A group counts the entries that it awaits, and is idle exactly when that count is 0. Entries of inner groups do not
//    count: the server, service or lifecycle that owns an inner group is itself an entry of the outer one.
// 4. A group is linked from its outer group exactly while it holds an entry or a linked group. So the root reaches every
//    entry, and keeps nothing else in memory.
// 5. Work that a stop has abandoned passes to the root, where nobody waits for it and the exit still finds it.
//
// A number at the end of a line names the invariant that the line keeps. Beginning, ending and `isIdle` take constant
// time. Other copies of the package use these classes through a context's seam, so they may grow but never change.

import { type Linked, LinkedList } from '../base/linked-list.js';
import type { CancelContext } from '../context/types.js';

interface Traits {
  /** When its group waits for it. A loop that no drain has reached would never end, and would use up every grace. */
  readonly isAwaited: 'always' | 'once drained' | 'never';
  /** What it means if the process exits under it. */
  readonly atExit: 'cut' | 'maybe unfinished' | 'maybe idle' | 'harmless';
}

const KINDS = {
  /** A step, or a handler of a request. */
  step: { isAwaited: 'always', atExit: 'cut' },
  /** A session, a resource that is being opened, or `main`'s setup. */
  session: { isAwaited: 'always', atExit: 'cut' },
  cleanup: { isAwaited: 'always', atExit: 'cut' },
  /** A request that its server has yet to answer. */
  request: { isAwaited: 'always', atExit: 'cut' },
  /** A handler that nobody wrapped, after the end of its request: within the limit of presumed.ts, and beyond it. */
  presumed: { isAwaited: 'always', atExit: 'maybe unfinished' },
  'given up': { isAwaited: 'never', atExit: 'maybe unfinished' },
  service: { isAwaited: 'always', atExit: 'maybe idle' },
  /** A connection, or another wait of the package's own, for which its owner answers. */
  chore: { isAwaited: 'always', atExit: 'harmless' },
  /** `consume` or `every`. With an item in hand it counts as a step, and so does a server with a request. */
  loop: { isAwaited: 'once drained', atExit: 'harmless' },
  server: { isAwaited: 'once drained', atExit: 'harmless' },
  /** A loop or a server below `withoutCancel`, which its group's owner can neither drain nor cancel. */
  'detached loop': { isAwaited: 'once drained', atExit: 'harmless' },
  /** It joins its group only at the drain. Until then its context stands for it, and may be dropped like any other. */
  lifecycle: { isAwaited: 'once drained', atExit: 'cut' },
  /** A worker, a command or a gRPC call, which whoever started it awaits. */
  call: { isAwaited: 'never', atExit: 'maybe idle' },
  /** A named context that no lifecycle's tree holds. */
  context: { isAwaited: 'never', atExit: 'maybe idle' },
} satisfies Record<string, Traits>;

export type Kind = keyof typeof KINDS;

/** Where an entry stands in the tree of contexts, for snapshots. */
export interface Place {
  /** The identity of the context that it runs under, and of the one that this was derived from. */
  readonly node: object;
  readonly parent?: object | undefined;
  /** Below `withoutCancel`, the id of the nearest label above that call. */
  readonly detachedFrom?: number | undefined;
  /** If not, the context is its caller's or its server's, and snapshots do not show it as this entry's. */
  readonly hasOwnContext: boolean;
}

/** For an entry that no snapshot shows. */
export const NOWHERE: Place = { node: {}, hasOwnContext: false };

let entryCount = 0;

export class Entry implements Place, Linked<Entry> {
  older: Entry | undefined;
  newer: Entry | undefined;
  group: Group | undefined;
  readonly serial = ++entryCount;
  readonly kind: Kind;
  readonly traits: Traits;
  /** What a stop report calls it. */
  readonly name: string;
  readonly node: object;
  readonly parent: object | undefined;
  readonly detachedFrom: number | undefined;
  readonly hasOwnContext: boolean;
  /** A context that was derived for this work alone, and is released when the work ends. */
  ctx: CancelContext | undefined;
  /** The group of the work below it, for a service, a session, a server or a lifecycle. */
  inner: Group | undefined;
  afterEnd: (() => void) | undefined;
  /** On the monotonic clock. */
  abandonedAt: number | undefined;
  /** For presumed work, and for work that was given up. */
  giveUp: (() => void) | undefined;
  isOver: (() => boolean) | undefined;
  #isDrained = false;
  #itemsInHand = 0;

  constructor(kind: Kind, name: string, place: Place) {
    this.kind = kind;
    this.traits = KINDS[kind];
    this.name = name;
    this.node = place.node;
    this.parent = place.parent;
    this.detachedFrom = place.detachedFrom;
    this.hasOwnContext = place.hasOwnContext;
  }

  get isAwaited(): boolean {
    return this.#isDrained || this.#itemsInHand > 0 || this.traits.isAwaited === 'always';
  }

  get waitsForDrain(): boolean {
    return this.traits.isAwaited === 'once drained';
  }

  get atExit(): Traits['atExit'] {
    return this.#itemsInHand > 0 ? 'cut' : this.traits.atExit;
  }

  /** Whether its context is done. */
  get isCancelled(): boolean {
    return (this.node as { ended?: unknown }).ended !== undefined;
  }

  noteDrain(): void {
    const wasAwaited = this.isAwaited;
    this.#isDrained = true;
    this.group?.recount(this, wasAwaited);
  }

  /** For a loop or a server: 1 as it takes an item, a run or a request, and -1 when that is over. */
  noteItems(change: 1 | -1): void {
    const wasAwaited = this.isAwaited;
    this.#itemsInHand += change;
    this.group?.recount(this, wasAwaited);
  }

  alsoAfterEnd(listener: () => void): void {
    const earlier = this.afterEnd;
    this.afterEnd = earlier ? inTurn(earlier, listener) : listener;
  }

  /** Says that a report has this work and all below it. `time` is on the monotonic clock. */
  markAbandoned(time: number): void {
    for (const each of [this, ...(this.inner?.allBelow() ?? [])]) each.abandonedAt = time;
  }

  /** Call when the work has returned. A second call does nothing. */
  end(): void {
    const { afterEnd } = this;
    this.afterEnd = undefined;
    this.inner?.close();
    this.ctx?.cancel();
    this.group?.end(this);
    afterEnd?.();
  }

  /** The name under which release 0.2.0 reads `group`. */
  get list(): Group | undefined {
    return this.group;
  }
}

function inTurn(first: () => void, second: () => void): () => void {
  return () => {
    first();
    second();
  };
}

export class Group implements Linked<Group> {
  older: Group | undefined;
  newer: Group | undefined;
  readonly outer: Group | undefined;
  /** Called whenever an entry ends or is no longer awaited, and leaves the group idle. */
  onIdle: (() => void) | undefined;
  /** False for the group at the root of a tree of contexts, which no server or lifecycle waits for. */
  hasOwner = false;
  /** For the group of a lifecycle: its stop. The root has that of `main`. */
  stop: object | undefined;
  /** For the group of a server: its entry, which has each request and step of the group in hand. */
  server: Entry | undefined;
  /** False once its owner's grace is over. */
  allowsPresuming = true;
  /** In milliseconds: the longest that presumed work below it has been waited for. */
  longestPresumption = 0;
  // These two are not private, since a linked group may belong to another copy of the package.
  readonly entries = new LinkedList<Entry>();
  readonly innerGroups = new LinkedList<Group>();
  #awaitedCount = 0;
  #isLinked = false;
  #isClosed = false;

  constructor(outer: Group | undefined) {
    this.outer = outer;
  }

  get isIdle(): boolean {
    return this.#awaitedCount === 0; // 3
  }

  /** Its own entries, oldest first. */
  all(): Entry[] {
    return this.entries.all();
  }

  /** Those of its inner groups too, at any depth. */
  allBelow(): Entry[] {
    const groups: Group[] = [this];
    for (const group of groups) {
      for (let inner = group.innerGroups.oldest; inner; inner = inner.newer) groups.push(inner);
    }
    return groups.flatMap((group) => group.entries.all()).sort((a, b) => a.serial - b.serial);
  }

  /** Resolves once the group is idle. It takes the place of `onIdle`. */
  async whenIdle(): Promise<void> {
    while (!this.isIdle) await new Promise<void>((resolve) => (this.onIdle = resolve));
  }

  add(entry: Entry): Entry {
    if (this.#isClosed && this.outer) return this.outer.add(entry); // 2
    entry.group = this;
    this.entries.add(entry);
    if (entry.isAwaited) this.#awaitedCount++; // 3
    if (entry.traits.atExit === 'cut') this.server?.noteItems(1);
    if (!this.#isLinked) this.relink();
    return entry;
  }

  end(entry: Entry): void {
    this.forget(entry);
    this.tellIfIdle();
  }

  /** Like `end`, but it leaves the call of `tellIfIdle` to the caller. */
  forget(entry: Entry): void {
    entry.group = undefined;
    this.entries.remove(entry);
    if (entry.isAwaited) this.#awaitedCount--; // 3
    if (!this.entries.oldest) this.relink();
    if (entry.traits.atExit === 'cut') this.server?.noteItems(-1);
  }

  recount(entry: Entry, wasAwaited: boolean): void {
    this.#awaitedCount += Number(entry.isAwaited) - Number(wasAwaited); // 3
    if (!entry.isAwaited) this.tellIfIdle();
  }

  tellIfIdle(): void {
    if (this.isIdle) this.onIdle?.();
  }

  /** Stops waiting for one of its entries, and releases that entry's context. `time` is on the monotonic clock. */
  abandon(entry: Entry, time: number): void {
    entry.markAbandoned(time);
    this.forget(entry);
    rootGroup().add(entry); // 5
    // Work that never returns must not keep the values of its context too.
    const { ctx } = entry;
    entry.ctx = undefined;
    ctx?.cancel();
  }

  /** Its owner waits no longer. */
  close(): void {
    this.#isClosed = true;
    this.onIdle = undefined;
    for (const entry of this.entries.all()) {
      this.forget(entry);
      this.add(entry); // 2
    }
  }

  /** The name under which release 0.2.0 sets `onIdle`. */
  set onEnd(listener: (() => void) | undefined) {
    this.onIdle = listener;
  }

  /** Links or unlinks it, as invariant 4 asks. That rarely goes further than one group, since an inner group's owner keeps the outer one linked. */
  relink(): void {
    const { outer } = this;
    const holdsWork = this.entries.oldest !== undefined || this.innerGroups.oldest !== undefined;
    if (!outer || holdsWork === this.#isLinked) return;
    this.#isLinked = holdsWork; // 4
    if (holdsWork) outer.innerGroups.add(this);
    else outer.innerGroups.remove(this);
    outer.relink();
  }
}

const ROOT = Symbol.for('stoptree.work');

let root: Group | undefined;

/** It takes all work that has no other group, as under `background`. Only `main` looks at it, when the process ends. */
export function rootGroup(): Group {
  if (root) return root;
  // Every copy of the package in this thread shares it. Where the global object is frozen, each has its own.
  root = (Reflect.get(globalThis, ROOT) as Group | undefined) ?? new Group(undefined);
  Reflect.defineProperty(globalThis, ROOT, { value: root });
  return root;
}
