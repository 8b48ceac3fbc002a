// Work under a context that a copy of release 0.1.0 or 0.2.0 has made. The first knows nothing of running work. The
// second keeps it in lists, whose entries have the fields of ours and none of their methods.

import type { Seam } from '../context/seam.js';
import { Entry, Group, type Kind, type Place, rootGroup } from './group.js';

/** The entry goes to our root, for the exit. A twin goes to the other copy's list, for its server or lifecycle. */
export function beginUnderOlderCopy(inside: Seam, kind: Kind, name: string, place: Place, group?: Group): Entry {
  const entry = new Entry(kind, name, place);
  if (group) return group.add(entry);
  // Nothing here sees the drain at which a lifecycle would join the root.
  if (kind !== 'lifecycle') rootGroup().add(entry);
  const twin = inside.beginWork?.(olderKindOf(kind), name, place.parent);
  entry.afterEnd = () => twin?.list?.end(twin);
  return entry;
}

function olderKindOf(kind: Kind): 'step' | 'loop' | 'server' | 'call' {
  if (kind === 'lifecycle') return 'server';
  return kind === 'loop' || kind === 'server' || kind === 'call' ? kind : 'step';
}

export function openGroupUnderOlderCopy(inside: Seam): Group {
  const list = inside.keepWork?.();
  return list ? new GroupWithList(list) : new Group(rootGroup());
}

/** It also holds what the other copy's contexts put into `list`. */
class GroupWithList extends Group {
  readonly #list: Group;
  readonly #originals = new WeakMap<Entry, Entry>();

  constructor(list: Group) {
    super(rootGroup());
    this.#list = list;
    list.onEnd = () => this.tellIfIdle();
  }

  override get isIdle(): boolean {
    return super.isIdle && this.#list.isIdle;
  }

  override all(): Entry[] {
    const listed = this.#list.all().map((original) => {
      const entry = new Entry(original.kind, original.name, original);
      if (entry.waitsForDrain && (original.node as { drained?: unknown }).drained) entry.noteDrain();
      this.#originals.set(entry, original);
      return entry;
    });
    return [...super.all(), ...listed];
  }

  override abandon(entry: Entry, time: number): void {
    const original = this.#originals.get(entry);
    if (original) original.list?.forget(original);
    else super.abandon(entry, time);
  }

  override close(): void {
    this.#list.close();
    super.close();
  }
}
