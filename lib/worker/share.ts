import { randomUUID } from 'node:crypto';
import { isSharedArrayBuffer } from 'node:util/types';
import { BroadcastChannel } from 'node:worker_threads';
import { isObject, refuse } from '../base/arguments.js';
import { KeepAlive } from '../base/clock.js';
import { runtime } from '../base/runtime.js';
import { describe } from '../base/text.js';
import { background, checkContext } from '../context/context.js';
import type { ContextError } from '../context/error.js';
import { seam } from '../context/seam.js';
import type { CancelContext, Context } from '../context/types.js';

declare const brand: unique symbol;

// Importing this from node:process would open all three standard streams. It is taken now, before a test can fake it.
const { hrtime } = process;

/** Stands for a context in other threads. It survives structured cloning with no transfer list, so any pool passes it. */
export interface ContextHandle {
  readonly [brand]: true;
}

interface HandleData {
  readonly state: SharedArrayBuffer;
  /**
   * The name of a BroadcastChannel that wakes idle threads. Unlike a port it needs no transfer list, and unlike
   * Atomics.waitAsync it can be closed.
   */
  readonly channel: string;
  readonly deadline: number | undefined;
  /** The deadline on the clock that all threads share. */
  readonly expiry: number;
}

const handles = new WeakMap<object, HandleData>();

/**
 * A handle for `joinContext` in another thread. Draining, cancellation, the deadline and a description of the cause
 * cross over; values do not. A context has one handle, which needs no release.
 */
export function shareContext(ctx: Context): ContextHandle {
  checkContext('shareContext(ctx)', ctx);
  const { identity } = seam(ctx);
  const handle = handles.get(identity) ?? createHandle(ctx);
  handles.set(identity, handle);
  return handle as unknown as ContextHandle;
}

function createHandle(ctx: Context): HandleData {
  const state = new SharedState();
  const channel = `stoptree:${randomUUID()}`;
  const publish = (step: number, { cause }: ContextError): void => {
    if (!(state.steps & step)) state.publish(step, cause === undefined ? undefined : describe(cause));
  };
  const update = (): void => {
    const before = state.steps;
    const { err } = ctx;
    const drainErr = ctx.untilDrain.err;
    if (drainErr && drainErr !== err) publish(DRAINED, drainErr);
    if (err) publish(err.code === 'CANCELLED' ? CANCELLED : TIMED_OUT, err);
    if (state.steps === before) return;
    const sender = new BroadcastChannel(channel);
    sender.postMessage(undefined);
    sender.close();
  };
  update();
  ctx.untilDrain.onDone(update);
  ctx.onDone(update);
  return { state: state.buffer, channel, deadline: ctx.deadline, expiry: sharedNow() + ctx.remaining };
}

/**
 * A child of the shared context, in any thread; release it when the work is over. Throughout its tree `err`,
 * `draining` and `throwIfDone` are current even while the thread never yields. `done` and `signal` fire while
 * the thread is idle, and a pending `done` keeps it alive.
 */
export function joinContext(handle: ContextHandle): CancelContext {
  if (!isObject(handle) || !isSharedArrayBuffer(handle.state)) {
    refuse('joinContext(handle)', 'handle must come from shareContext', handle);
  }
  const { state: buffer, channel, deadline, expiry } = handle as unknown as HandleData;
  const state = new SharedState(buffer);
  const ctx = background.withCancel();
  let seen = 0;
  const poll = (): void => {
    const { steps } = state;
    if (steps === seen) return;
    seen = steps;
    if (steps & DRAINED) ctx.drain(state.causeOf(DRAINED));
    if (steps & CANCELLED) ctx.cancel(state.causeOf(CANCELLED));
    if (steps & TIMED_OUT) seam(ctx).expire();
  };

  // The channel is opened before the first look at the state, so that no change falls between the two.
  const receiver = new BroadcastChannel(channel);
  receiver.onmessage = poll;
  receiver.unref();
  ctx.onDone(() => receiver.close());
  poll();
  if (deadline !== undefined) seam(ctx).setDeadline(expiry - sharedNow(), deadline);
  seam(ctx).hook({ poll, awaited: new KeepAlive().holdUntilDone, root: { ctx } });
  return ctx;
}

function sharedNow(): number {
  // Bun and Deno count `hrtime` from the start of each thread.
  if (runtime() !== 'Node') return performance.timeOrigin + performance.now();
  return Number(hrtime.bigint()) / 1e6;
}

// A context's state in shared memory, the only thing that a thread sees without yielding.
// Layout: the step reached; the byte lengths of two texts; then those texts, the causes of the drain and of the end.

const DRAINED = 1;
export const CANCELLED = 2;
const TIMED_OUT = 4;

const HEADER_BYTES = 12;
const TEXT_BYTES = 512;
const NO_CAUSE = -1;

class SharedState {
  readonly buffer: SharedArrayBuffer;
  readonly #header: Int32Array;

  constructor(buffer = new SharedArrayBuffer(HEADER_BYTES + 2 * TEXT_BYTES)) {
    this.buffer = buffer;
    this.#header = new Int32Array(buffer, 0, HEADER_BYTES / 4);
  }

  /** The steps taken so far, as bits. */
  get steps(): number {
    return Atomics.load(this.#header, 0);
  }

  /** The text goes first, so that whoever sees the step finds it complete. A long one is cut. */
  publish(step: number, cause: string | undefined): void {
    this.#header[slotOf(step)] =
      cause === undefined ? NO_CAUSE : new TextEncoder().encodeInto(cause, this.#textOf(step)).written;
    Atomics.or(this.#header, 0, step);
  }

  causeOf(step: number): string | undefined {
    const length = this.#header[slotOf(step)];
    return length === NO_CAUSE ? undefined : new TextDecoder().decode(this.#textOf(step).slice(0, length));
  }

  #textOf(step: number): Uint8Array {
    return new Uint8Array(this.buffer, HEADER_BYTES + (slotOf(step) - 1) * TEXT_BYTES, TEXT_BYTES);
  }
}

function slotOf(step: number): number {
  return step === DRAINED ? 1 : 2;
}
