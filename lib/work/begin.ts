// How the rest of the package begins work under a context. Each function gives an entry, whose `end` must be called.

import { seam } from '../context/seam.js';
import type { CancelContext, Context, ContextOptions } from '../context/types.js';
import type { Entry, Group, Kind } from './group.js';
import { beginUnderOlderCopy, openGroupUnderOlderCopy } from './older-copies.js';

interface BeginOptions {
  /** The context that `ctx` was derived from, whose snapshot then shows the work also once `ctx` is done. */
  parent?: Context;
  /** Default: the group of the nearest server, service or lifecycle above `ctx`. */
  group?: Group | undefined;
  /** False if `ctx` is not the work's own, but its caller's or its server's. Default true. */
  hasOwnContext?: boolean;
}

export function beginWork(ctx: Context, kind: Kind, name: string, options: BeginOptions = {}): Entry {
  const { parent, group, hasOwnContext = true } = options;
  const inside = seam(ctx);
  const place = { node: inside.identity, parent: parent && seam(parent).identity, hasOwnContext };
  return inside.beginEntry?.(kind, name, place, group) ?? beginUnderOlderCopy(inside, kind, name, place, group);
}

/** The work gets a child of `parent` that has its name, and that is released at its end. */
export function beginNamed(parent: Context, kind: Kind, name: string): { ctx: CancelContext; entry: Entry } {
  const ctx = parent.withCancel({ name });
  const entry = beginWork(ctx, kind, name, { parent });
  entry.ctx = ctx;
  return { ctx, entry };
}

/**
 * For work that has a group of its own, which takes all that begins below `ctx`. That context must have just been
 * derived. At the end of the work, the group is closed and `ctx` is released.
 */
export function beginOwner(
  ctx: CancelContext,
  kind: Kind,
  name: string,
  group?: Group,
): { entry: Entry; inner: Group } {
  const entry = beginWork(ctx, kind, name, { group });
  const inner = openGroup(ctx);
  entry.ctx = ctx;
  entry.inner = inner;
  return { entry, inner };
}

/** From now on, the work that begins below `ctx` goes into the result. `ctx` must have just been derived. */
export function openGroup(ctx: Context): Group {
  const inside = seam(ctx);
  return inside.beginEntry ? inside.keepWork!() : openGroupUnderOlderCopy(inside);
}

/** An unnamed child that the package needs for itself. `role` names it in the rare case that a stop finds it unowned. */
export function deriveUnnamed(ctx: Context, role: string, options?: ContextOptions): CancelContext {
  return asOwn(ctx.withCancel(options), role);
}

/** The same for a context that has just been derived in some other way. */
export function asOwn(own: CancelContext, role: string): CancelContext {
  seam(own).setRole?.(role);
  return own;
}
