import { checkCount, isObject, refuse } from '../../base/arguments.js';
import { checkKnownOptions } from '../../logging/known-options.js';
import { checkContext } from '../context.js';
import { seam } from '../seam.js';
import type { Context, Snapshot } from '../types.js';
import { formatTree } from './format.js';
import { SNAPSHOT_LIMIT } from './walk.js';

export interface SnapshotOptions {
  /** The most entries to give. Default 200. */
  limit?: number | undefined;
}

/**
 * The live subtree of `ctx`. `console.log(ctx)` prints it.
 *
 * A context with a name gets an entry, and the others are only counted. Work that still runs after its context is done
 * stays listed.
 */
export function snapshot(ctx: Context, options?: SnapshotOptions): Snapshot {
  const call = 'snapshot(ctx, options)';
  checkContext(call, ctx);
  checkKnownOptions(call, options, ['limit'], ctx);
  const { limit = SNAPSHOT_LIMIT } = options ?? {};
  checkCount(call, 'limit', limit);
  return seam(ctx).snapshot(limit);
}

/**
 * A snapshot as indented text for people; the layout may change. Siblings of one name share a line, with their count and
 * the times of the oldest, and so do paths that differ only in a number or an id. Control characters in names are escaped.
 */
export function formatSnapshot(tree: Snapshot): string {
  if (!isObject(tree) || !Array.isArray(tree.children)) {
    refuse('formatSnapshot(tree)', 'tree must come from snapshot(ctx)', tree);
  }
  return formatTree([tree]);
}

/** @internal */
export function nameOf(ctx: Context): string {
  return snapshot(ctx, { limit: 1 }).name;
}

/** @internal The whole snapshot of a context whose work still runs. If the context is done, it says why and since when. */
export function snapshotRunning(ctx: Context): Snapshot {
  return { ...seam(ctx).snapshot(Infinity), ...seam(ctx).end?.() };
}

/** @internal */
export { snapshotWork, UNNAMED } from './walk.js';
