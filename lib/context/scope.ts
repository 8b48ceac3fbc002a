import { Group, rootGroup } from '../work/group.js';
import type { Hooks } from './seam.js';
import { extrasOf, type TreeNode } from './tree.js';

/** What a context carries besides its place in the tree: a chain of bindings, nearest first, and its hooks. */
export interface Scope {
  readonly key: unknown;
  readonly value: unknown;
  readonly outer: Scope | undefined;
  readonly hooks: Hooks | undefined;
  /** The group of the nearest server, service or lifecycle, or else of the root of its tree. */
  readonly work: Group | undefined;
  /** Whether `withoutCancel` lies between it and the context that has that group. */
  readonly isDetached: boolean;
  /** If so, the id of the nearest label above that call. The label itself would keep a finished request in memory. */
  readonly detachedFrom: number | undefined;
  /** The node of the outermost context of its tree, which was derived from `background`. */
  readonly top: TreeNode | undefined;
}

export const EMPTY_SCOPE: Scope = {
  key: undefined,
  value: undefined,
  outer: undefined,
  hooks: undefined,
  work: undefined,
  isDetached: false,
  detachedFrom: undefined,
  top: undefined,
};

/** The same scope, for a context that has a group for the work below it. `node` is that context's. */
export function keepingWork({ key, value, outer, hooks, work, top }: Scope, node: TreeNode): Scope {
  const extras = extrasOf(node);
  extras.work ??= new Group(work ?? rootGroup());
  return { key, value, outer, hooks, work: extras.work, isDetached: false, detachedFrom: undefined, top: top ?? node };
}

/** Whether `scope` has all the values of `ancestor`, and has not left its server or lifecycle. */
export function inherits(scope: Scope, ancestor: Scope): boolean {
  if (scope.work !== ancestor.work || scope.isDetached !== ancestor.isDetached) return false;
  for (let each: Scope | undefined = scope; each !== undefined; each = each.outer) {
    if (each === ancestor) return true;
  }
  return false;
}
