// The one way into the tree from outside this folder, for what feeds a context from outside it:
// signals, another thread, a remote caller's deadline, a lifecycle, a test.
// Other copies of the package call it too, so it may grow but never change.

import type { Entry, Group, Kind, Place } from '../work/group.js';
import type { Context, Snapshot } from './types.js';

export const SEAM = Symbol.for('stoptree.context');

/** Inherited by every context below the one that gets them. */
export interface Hooks {
  /** Brings the state up to date before it is read. */
  poll?: (() => void) | undefined;
  /** The `done` promise of a live context was read for the first time. */
  awaited?: ((ctx: Context) => void) | undefined;
  /** Below a request that has input of its own: how far that has been read. An empty one stays unread. */
  input?: (() => 'unread' | 'being read' | 'ended') | undefined;
  /** The rest also reach past `withoutCancel`. This one holds the context that `detach` follows, which may be replaced. */
  root?: { ctx: Context } | undefined;
  /** `detach` has started a task. */
  detached?: ((result: Promise<unknown>) => void) | undefined;
  /** The rest are for tests and tracing. */
  derived?: ((ctx: Context) => void) | undefined;
  released?: ((ctx: Context) => void) | undefined;
  began?: ((entry: Entry) => void) | undefined;
  /** `onDone` was called on a live context. The result is called when the listener has been called or removed. */
  listening?: ((ctx: Context) => () => void) | undefined;
  /** Work has thrown an error that its caller will not get. */
  failedLate?: ((error: unknown) => void) | undefined;
}

export interface Seam {
  /** The same for all contexts that differ only in their values. */
  readonly identity: object;
  /** Only for a context that has just been derived, like `setDeadline`. */
  hook(hooks: Hooks): void;
  setDeadline(ms: number, at: number): void;
  /** Ends the context as its deadline would. */
  expire(): void;
  /** Calls `look` while the subtree still stands, as the context ends. It must not change the tree or throw. */
  beforeEnd(look: () => void): void;
  snapshot(limit: number): Snapshot;

  // A context from release 0.1.0 lacks what follows.

  /** What a snapshot of running work says of the end of its context, if that has come. */
  end?(): Pick<Snapshot, 'ended'>;
  /** The live contexts below this one, each with an entry, named or not. */
  snapshotAllBelow?(): Snapshot[];
  /** Says what the package derived this unnamed context for. Snapshots then do not count it. */
  setRole?(role: string): void;
  /** Only for a context that has just been derived. From now on, the work that runs below it goes into the result. */
  keepWork?(): Group;
  /** What release 0.2.0 has in place of `beginEntry`. `parent` is the identity of this context's parent. */
  beginWork?(kind: 'step' | 'loop' | 'server' | 'call', name: string, parent?: object): Entry | undefined;
  /**
   * Whether this context is `ancestor` or was derived from it. If so, the contexts between them count as released,
   * since they end when `ancestor` does.
   */
  releaseWith?(ancestor: Context): boolean;

  // A context from release 0.2.0 lacks what follows.

  /** Adds work that runs under this context to `group`, or else to the nearest one above. */
  beginEntry?(kind: Kind, name: string, place: Place, group?: Group): Entry;
  /** The name of this context or of its nearest named ancestor, the group for its work, and its hooks. */
  surroundings?(): { name: string | undefined; group: Group; hooks: Hooks | undefined };
  /**
   * Only for a context that has just been derived. The result ends it and all below it as a deadline of that moment
   * would, and until then they have none.
   */
  reserveDeadline?(): () => void;
  /** A view like that of `withoutCancel`, but which drains and ends with the root that `detach` follows, if there is one. */
  underRoot?(): Context | undefined;
  /** Whether this context is live, and is an `untilDrain` context or below one. */
  endsOnDrain?(): boolean;
}

export function seam(ctx: Context): Seam {
  return (ctx as unknown as { [SEAM](): Seam })[SEAM]();
}

/** For a context that middleware puts in the place of `present`, and that nobody will cancel. */
export function checkReplacement(call: string, ctx: Context, present: Context): void {
  if (seam(ctx).releaseWith?.(present) !== false) return;
  const advice = 'Derive it from that one, as with withValue or withTimeout.';
  throw new TypeError(`${call}: ctx must descend from the context that it replaces. ${advice}`);
}
