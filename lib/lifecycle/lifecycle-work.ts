import { now } from '../base/clock.js';
import { seam } from '../context/seam.js';
import { snapshot, snapshotRunning, snapshotWork } from '../context/snapshot/snapshot.js';
import { runAs } from '../context/tracing.js';
import type { CancelContext, Context, Snapshot } from '../context/types.js';
import { beginOwner } from '../work/begin.js';
import type { Entry, Group } from '../work/group.js';
import type { Abandoned } from '../work/outcome.js';

/**
 * The body of a service or a session. It calls `dismiss` when the user's function has ended, so that a stop which its
 * failure starts does not call it cancelled.
 */
type Body<T> = (ctx: Context, dismiss: () => void) => Promise<T>;

type Role = 'service' | 'session' | 'setup';

/** Runs services and sessions in a lifecycle's group, and names all the work in that group for a report. */
export class LifecycleWork {
  readonly group: Group;
  /** The names of the work that was cut short during the drain, as a step is whose service returns. */
  readonly releasedSteps: string[] = [];
  readonly #context: Context;
  /** The contexts of services and sessions that have returned, until they are released. */
  readonly #returned = new Set<CancelContext>();
  /** `main`'s setup is given the lifecycle's own context, so the work that it starts is not below its entry. */
  #setup: Entry | undefined;
  #hasHadService = false;

  constructor(context: Context, group: Group) {
    this.#context = context;
    this.group = group;
  }

  get hasHadService(): boolean {
    return this.#hasHadService;
  }

  /** Calls `body` synchronously, with a named child context that is released when it returns. */
  async run<T>(role: Role, name: string, body: Body<T>): Promise<T> {
    const ctx = this.#context.withCancel({ name });
    const { entry, inner } = beginOwner(ctx, role === 'service' ? role : 'session', name, this.group);
    if (role === 'service') this.#hasHadService = true;
    if (role === 'setup') this.#setup = entry;

    let left: Entry[] | undefined;
    const dismiss = (): void => {
      left ??= ctx.draining ? inner.all() : [];
      inner.close();
      entry.group?.forget(entry);
      this.#returned.add(ctx);
    };
    try {
      return await runAs(ctx, body, ctx, dismiss);
    } finally {
      dismiss();
      this.#releaseReturned(ctx, left!);
      this.group.tellIfIdle();
    }
  }

  /**
   * `left` is what a service or session has left running by returning during a drain. Loops, servers and lifecycles are
   * on their way to an end, so they keep the context until then. A step may be a helper that only the release ends.
   */
  #releaseReturned(ctx: CancelContext, left: Entry[]): void {
    const release = (): void => {
      if (!this.#returned.delete(ctx)) return;
      for (const { name } of cutByRelease(ctx, left)) this.releasedSteps.push(name);
    };
    const ending = new Set(left.filter((entry) => entry.isAwaited && entry.waitsForDrain && entry.group));
    if (ending.size === 0) return release();
    ctx.onDone(release);
    for (const entry of ending) {
      entry.alsoAfterEnd(() => {
        ending.delete(entry);
        if (ending.size === 0) release();
      });
    }
  }

  /** Releases a context, and gives the work in hand that this has cut. */
  release(ctx: CancelContext): Snapshot[] {
    return snapshotWork(cutByRelease(ctx, this.group.isIdle ? [] : this.group.all()));
  }

  /** Call when the group is idle. Gives the contexts that are live all the same. */
  unowned(cause: unknown): Snapshot[] {
    for (const ctx of this.#returned) ctx.cancel(cause);
    return seam(this.#context).snapshotAllBelow?.() ?? [];
  }

  /**
   * What a stop waits for, apart from inner lifecycles, which report for themselves. The snapshots have no limit, so
   * that contexts of one name can be counted.
   */
  snapshots(): Snapshot[] {
    const all = this.group.all();
    const { started, loose } = this.#toName(all);
    const trees = started.map((entry) => {
      const tree = snapshotRunning(entry.ctx!);
      return entry === this.#setup ? { ...tree, children: this.#contextsOfSetup(started) } : tree;
    });
    const others = all.filter((entry) => !isServiceOrSession(entry));
    return [...trees, ...snapshotWork(others, new Set(loose))];
  }

  /** The inner lifecycles that a stop waits for. */
  snapshotLifecycles(): Snapshot[] {
    if (this.#setup?.group === this.group) return [];
    const lifecycles = this.group.all().filter(({ kind }) => kind === 'lifecycle');
    return lifecycles.map(({ ctx, name }) => ({ ...snapshotRunning(ctx!), name }));
  }

  /** What `abandon` would give. */
  stillRunning(): Abandoned {
    const { started, loose } = this.#toName(this.group.all());
    return { names: [...started, ...loose].map(({ name }) => name), stuck: this.snapshots() };
  }

  /** Gives up on what still runs, and names it. Inner lifecycles stay, unless the stop is at its very end. */
  abandon({ isEnd }: { isEnd: boolean }): Abandoned {
    const abandoned = this.stillRunning();
    this.#abandonEach((entry) => entry.isAwaited && (isEnd || entry.kind !== 'lifecycle'));
    return abandoned;
  }

  /** Gives up on its services. The next server or lifecycle above waits for the rest, and for what starts later. */
  close(): void {
    this.#abandonEach(isServiceOrSession);
    this.group.close();
  }

  #abandonEach(isChosen: (entry: Entry) => boolean): void {
    const time = now();
    for (const entry of this.group.all().filter(isChosen)) this.group.abandon(entry, time);
  }

  /** Loose work runs below no service or session, or has outlived its own. While setup runs, it is named with that. */
  #toName(all: Entry[]): { started: Entry[]; loose: Entry[] } {
    const started = all.filter(isServiceOrSession);
    if (this.#setup?.group === this.group) return { started, loose: [] };
    // A cancellation that comes with no drain before it cuts every loop and server that it reaches.
    const isCutAtOnce = ({ kind }: Entry): boolean => (kind === 'loop' || kind === 'server') && !this.#context.draining;
    const isLoose = (entry: Entry): boolean => !isServiceOrSession(entry) && entry.kind !== 'lifecycle';
    return { started, loose: all.filter((entry) => isLoose(entry) && (entry.isAwaited || isCutAtOnce(entry))) };
  }

  /** The children of the lifecycle's context that are no service or session. */
  #contextsOfSetup(started: Entry[]): Snapshot[] {
    const names = new Set(started.map(({ name }) => name));
    return snapshot(this.#context, { limit: Infinity }).children.filter(({ name }) => !names.has(name));
  }
}

/** Releases `ctx`, and gives those of `entries` whose work in hand that has cancelled. */
function cutByRelease(ctx: CancelContext, entries: Entry[]): Entry[] {
  // A lifecycle reports for itself.
  const running = entries.filter(({ group, kind }) => group !== undefined && kind !== 'lifecycle');
  const inHand = running.filter(({ atExit, isCancelled }) => atExit === 'cut' && !isCancelled);
  ctx.cancel();
  return inHand.filter(({ isCancelled }) => isCancelled);
}

function isServiceOrSession({ kind }: Entry): boolean {
  return kind === 'service' || kind === 'session';
}
