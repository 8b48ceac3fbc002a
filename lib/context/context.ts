import { checkOptional, checkOptions, checkTime, checkType, hasMethod, refuse } from '../base/arguments.js';
import { now } from '../base/clock.js';
import { DISPOSE } from '../base/dispose.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { ContextError } from './error.js';
import { addListener, callListener, createListener, removeListener } from './listeners.js';
import { listUnheld, NodeSeam, type Privileges } from './node-seam.js';
import { EMPTY_SCOPE, inherits, keepingWork, type Scope } from './scope.js';
import { type Hooks, SEAM, type Seam } from './seam.js';
import { checkSignals, createController, follow } from './signal-bridge.js';
import { formatTree } from './snapshot/format.js';
import { SNAPSHOT_LIMIT, takeSnapshot } from './snapshot/walk.js';
import {
  addChild,
  birthOf,
  cancel,
  drain,
  endingOf,
  ENDLESS,
  ENDS_ON_DRAIN,
  expire,
  extrasOf,
  IGNORES_DRAIN,
  nodesBelow,
  PLAIN,
  remaining,
  setDeadline,
  TreeNode,
} from './tree.js';
import type { CancelContext, Context, ContextOptions } from './types.js';
import { checkKey, type Key } from './values.js';

const OPTIONS = ['name', 'signal', 'ignoreDrain'];

/** Every context is one of these, so that code which takes a context sees a single hidden class. */
class Handle implements CancelContext {
  readonly #node: TreeNode;
  #scope: Scope;
  /** A view shares its node with the context that it came from, and must not end it. */
  readonly #role: 'owner' | 'view';

  constructor(node: TreeNode, scope: Scope, role: 'owner' | 'view') {
    this.#node = node;
    this.#scope = scope;
    this.#role = role;
  }

  get done(): Promise<ContextError> {
    const extras = extrasOf(this.#node);
    extras.done ??= new Promise((resolve) => {
      if (this.err) return resolve(this.err);
      listen(this.#node, () => resolve(this.err!));
      this.#scope.hooks?.awaited?.(this);
    });
    return extras.done;
  }

  get err(): ContextError | undefined {
    const ending = endingOf(current(this.#node, this.#scope));
    return ending && ContextError.of(ending);
  }

  get signal(): AbortSignal {
    const { err } = this;
    const extras = extrasOf(this.#node);
    if (!extras.controller) {
      const controller = createController();
      extras.controller = controller;
      if (!err) listen(this.#node, () => controller.abort(this.err));
    }
    // Inside another context's listener, this one may be done before the listener above has had its turn.
    if (err) extras.controller.abort(err);
    return extras.controller.signal;
  }

  get deadline(): number | undefined {
    return this.#node.deadline?.at;
  }

  get remaining(): number {
    return remaining(this.#node);
  }

  get draining(): boolean {
    return current(this.#node, this.#scope).drained !== undefined;
  }

  get untilDrain(): Context {
    const node = this.#node;
    if (node.kind === ENDLESS || node.kind === ENDS_ON_DRAIN) return this;
    const extras = extrasOf(node);
    extras.untilDrain ??= addChild(node, ENDS_ON_DRAIN);
    // Only the owner's result is kept. That of a `withValue` context would keep its values for as long as the node.
    if (this.#role === 'view') return new Handle(extras.untilDrain, this.#scope, 'view');
    extras.untilDrainView ??= new Handle(extras.untilDrain, this.#scope, 'view');
    return extras.untilDrainView;
  }

  throwIfDone(): void {
    const node = this.#node;
    this.#scope.hooks?.poll?.();
    if (node.deadline !== undefined) checkClock(node);
    if (node.ended !== undefined) throw this.err;
  }

  onDone(callback: () => void): () => boolean {
    checkType('onDone(listener)', 'listener', callback, 'function');
    const node = this.#node;
    const onGone = node.ended === undefined ? this.#scope.hooks?.listening?.(this) : undefined;
    return onGone ? listenAndTell(node, callback, onGone) : listen(node, callback);
  }

  value<T>(key: Key<T>): T | undefined {
    checkKey('value(key)', key);
    let scope: Scope | undefined = this.#scope;
    while (scope !== undefined && scope.key !== key) scope = scope.outer;
    return scope?.value as T | undefined;
  }

  withCancel(options?: ContextOptions): CancelContext {
    return Handle.#derive(this, 'withCancel(options)', options);
  }

  withTimeout(ms: number, options?: ContextOptions): CancelContext {
    const call = 'withTimeout(ms)';
    checkTime(call, 'ms', ms);
    const child = Handle.#derive(this, call, options);
    setDeadline(child.#node, ms, Date.now() + ms, birthOf(child.#node));
    return child;
  }

  withDeadline(at: Date | number, options?: ContextOptions): CancelContext {
    const call = 'withDeadline(at)';
    const time = hasMethod(at, 'getTime') ? +at : at;
    checkTime(call, 'at', time, 'a valid Date or ');
    const child = Handle.#derive(this, call, options);
    setDeadline(child.#node, time - Date.now(), time, now());
    return child;
  }

  withValue<T>(key: Key<T>, value: T): Context {
    checkKey('withValue(key, value)', key);
    const outer = this.#scope;
    const { hooks, work, isDetached, detachedFrom, top } = outer;
    return new Handle(this.#node, { key, value, outer, hooks, work, isDetached, detachedFrom, top }, 'view');
  }

  withoutCancel(): Context {
    return Handle.#moveTo(this, new TreeNode(ENDLESS));
  }

  cancel(cause?: unknown): void {
    cancel(Handle.#ownNode(this, 'cancel()'), 'was cancelled', cause);
    this.#scope.hooks?.released?.(this);
  }

  drain(cause?: unknown): void {
    drain(Handle.#ownNode(this, 'drain()'), cause);
  }

  [DISPOSE](): void {
    this.cancel();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return formatTree([takeSnapshot(this.#node, SNAPSHOT_LIMIT, this.#scope.work)]);
  }

  [SEAM](): Seam {
    return new NodeSeam(this, this.#node, this.#scope, Handle.#privileges);
  }

  static isDone(ctx: Context): boolean {
    return #node in ctx ? current(ctx.#node, ctx.#scope).ended !== undefined : ctx.err !== undefined;
  }

  static readonly #privileges: Privileges = {
    setScope(ctx: Handle, scope) {
      ctx.#scope = scope;
    },
    moveTo: (ctx: Handle, root: TreeNode | Handle) =>
      #node in root ? Handle.#moveTo(ctx, root.#node, root.#scope.hooks) : Handle.#moveTo(ctx, root),
    releaseWith: (ctx: Handle, ancestor) => #node in ancestor && Handle.#releaseWith(ctx, ancestor),
  };

  // These are static because V8 adds a hidden field to every instance of a class that has private instance methods.
  static #ownNode(ctx: Handle | undefined, call: string): TreeNode {
    if (ctx === undefined || !(#node in ctx)) throw new TypeError(`${call}: it is a method. Pass () => ctx.${call}.`);
    if (ctx.#role === 'view') {
      throw new TypeError(`${call}: this context is only a view. Derive one with withCancel().`);
    }
    return current(ctx.#node, ctx.#scope);
  }

  static #derive(ctx: Handle, call: string, options: ContextOptions | undefined): Handle {
    const parent = current(ctx.#node, ctx.#scope);
    const node = options === undefined ? addChild(parent, PLAIN) : addChildWith(call, ctx, parent, options);
    // The root of a tree has the group for work that has no server or lifecycle above it.
    const scope = ctx.#scope.work === undefined ? keepingWork(ctx.#scope, node) : ctx.#scope;
    if (node.label !== undefined && parent.label === undefined && node.ended === undefined) {
      if (scope.isDetached || !scope.work!.hasOwner) listUnheld(node, node.label.name);
    }
    const child = new Handle(node, scope, 'owner');
    ctx.#scope.hooks?.derived?.(child);
    return child;
  }

  /** A view of `node` that has the values and the group of `ctx`. `hooksOfNode` are those of that node's own context. */
  static #moveTo(ctx: Handle, node: TreeNode, hooksOfNode?: Hooks): Handle {
    const { hooks } = ctx.#scope;
    // These hooks serve a drain or a cancellation, which now come from `node`.
    const keptHooks = hooks && { ...hooks, poll: hooksOfNode?.poll, awaited: hooksOfNode?.awaited, input: undefined };
    const detachedFrom = ctx.#node.label?.id ?? ctx.#scope.detachedFrom;
    return new Handle(node, { ...ctx.#scope, hooks: keptHooks, isDetached: true, detachedFrom }, 'view');
  }

  static #releaseWith(ctx: Handle, ancestor: Handle): boolean {
    const between = inherits(ctx.#scope, ancestor.#scope) ? nodesBelow(ancestor.#node, ctx.#node) : undefined;
    for (const node of between ?? []) ctx.#scope.hooks?.released?.(new Handle(node, ctx.#scope, 'view'));
    return between !== undefined;
  }
}

/** The result removes the listener, and says whether its call was still to come. */
function listen(node: TreeNode, callback: () => void): () => boolean {
  const listener = createListener(callback);
  // A late listener is called through a promise, because fake timers hold back queueMicrotask.
  if (node.ended !== undefined) void Promise.resolve().then(() => callListener(node, listener));
  else if (node.kind !== ENDLESS) addListener(node, listener);
  return () => removeListener(node, listener);
}

function listenAndTell(node: TreeNode, callback: () => void, onGone: () => void): () => boolean {
  const unsubscribe = listen(node, () => {
    onGone();
    callback();
  });
  return () => {
    onGone();
    return unsubscribe();
  };
}

/** Checks every option before it touches the tree. */
function addChildWith(call: string, ctx: Context, parent: TreeNode, options: ContextOptions): TreeNode {
  checkOptions(call, options);
  // Unlike `Object.keys`, this loop allocates nothing.
  for (const key in options) {
    if (key !== 'name' && key !== 'signal' && key !== 'ignoreDrain') checkKnownOptions(call, options, OPTIONS, ctx);
  }
  const { name, signal, ignoreDrain } = options;
  checkOptional(call, 'name', name, 'string');
  checkOptional(call, 'ignoreDrain', ignoreDrain, 'boolean');
  const signals = signal === undefined ? undefined : checkSignals(call, signal);
  const node = addChild(parent, ignoreDrain ? IGNORES_DRAIN : PLAIN, name);
  signals?.forEach((each) => follow(node, each));
  return node;
}

/**
 * Gives `node`, brought up to date if it follows another thread. Such a context is polled by code that may never yield,
 * and then no timer fires, so the clock is read too.
 */
function current(node: TreeNode, { hooks }: Scope): TreeNode {
  if (hooks?.poll !== undefined) {
    hooks.poll();
    checkClock(node);
  }
  return node;
}

function checkClock(node: TreeNode): void {
  if (node.deadline && !node.ended && remaining(node) === 0) expire(node.deadline.owner);
}

/** The root that never drains or ends. It holds none of its children. */
export const background: Context = new Handle(new TreeNode(ENDLESS), EMPTY_SCOPE, 'view');

/** Whether `value` is a context, also one from another copy of this package, which every function here accepts. */
export function isContext(value: unknown): value is Context {
  return hasMethod(value, SEAM);
}

/** @internal Reading `err` only to ask this would build an error, which costs more than a whole request's context. */
export function isDone(ctx: Context): boolean {
  return Handle.isDone(ctx);
}

/** @internal */
export function checkContext(call: string, ctx: unknown, name = 'ctx'): void {
  if (isContext(ctx)) return;
  refuse(call, `${name} must be a Context`, ctx, TypeError, ' Pass background if nothing can cancel it.');
}
