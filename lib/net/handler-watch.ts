import type { EventEmitter } from 'node:events';
import { setImmediate } from 'node:timers';
import { now, Timer } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { type Method, patch } from '../base/patch.js';
import { shortList } from '../base/text.js';
import { isDone } from '../context/context.js';
import type { Context } from '../context/types.js';
import { createKey } from '../context/values.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import { emitThrough } from '../node-internals/listeners-in-emit.js';
import { isAsyncFunction, isPending, isPromise } from '../node-internals/promises.js';
import type { Entry, Group } from '../work/group.js';
import { isLongAgo, LONGEST_PRESUMPTION, presume, unfinishedBelow } from '../work/presumed.js';

const LONGEST_PAUSE_BETWEEN_LOOKS = 50;
const FEWEST_TO_SWEEP = 4;

const WATCH = /* @__PURE__ */ createKey<HandlerWatch>('handler');

export interface Server {
  readonly ctx: Context;
  readonly group: Group;
}

/**
 * Follows the handlers of one request that nobody wrapped, and makes a stop wait for them once the request has ended.
 * They count as running while one of these signs holds:
 *
 * - A promise that one of them returned is pending, as seen by `call` or told by a framework.
 * - The client left before any answer began, no promise stood for the handler then, and no answer has been given since.
 *   A promise is trusted over this sign because Koa, like many handlers, never answers a client that has gone.
 *
 * While `httpHandler` or an integration counts the request's work, that work stands for these handlers too.
 */
export class HandlerWatch {
  /** Those whose requests were answered in this turn of the event loop, with a promise that may be pending. */
  static readonly #answered: HandlerWatch[] = [];
  readonly #server: Server;
  readonly #name: string;
  #pendingCount = 0;
  /** Promises that the program may have handled itself. Asking for their outcome would change whether they are handled. */
  #observed: Promise<unknown>[] | undefined;
  #sweepAt = FEWEST_TO_SWEEP;
  #coverCount = 0;
  /** The latest function that a framework has passed the request to. */
  #latestStage: object | undefined;
  #isLeftToCallback = false;
  #isUnanswered = false;
  /** The request's own context, once the request has ended. */
  #ended: Context | undefined;
  #endedAt = 0;
  #endPresumption: (() => void) | undefined;

  constructor(server: Server, name: string) {
    this.#server = server;
    this.#name = name;
  }

  /** What the request's context is derived from, so that `watchOf` finds this. */
  deriveParent(): Context {
    return this.#server.ctx.withValue(WATCH, this);
  }

  /** Calls a handler. Use the result in place of the handler's own, whose rejection it takes over. */
  call(handler: Method, self: unknown, args: unknown[]): unknown {
    const result = handler.apply(self, args);
    if (typeof result !== 'object' || !isPromise(result)) return result;
    // A request can end before it is dispatched, and its promise is then trusted like any other.
    if (this.#ended) this.#isLeftToCallback = false;
    if (!isAsyncFunction(handler)) {
      this.#observe(result);
      if (this.#ended) this.#lookAgainIn(1);
      this.#update();
      return result;
    }
    // Nobody else has the promise of an async function, so the one that is derived here can stand for it.
    this.notePromise();
    return result.then(
      (value) => {
        this.noteSettled();
        return value;
      },
      (error: unknown) => {
        this.noteSettled();
        throw error;
      },
    );
  }

  /** From now on, also follows the promises of the listeners of a socket or a stream that belongs to the request. */
  followListenersOf(emitter: EventEmitter): void {
    patch(emitter, 'emit', (emit, args) => emitThrough(this, emitter, emit, args));
  }

  /** A framework passes the request to one more function. Unless that returns a promise, it goes on in a callback. */
  noteStage(stage: object): void {
    this.#latestStage = stage;
    this.#isLeftToCallback = true;
    this.#update();
  }

  /** `stage` has returned a promise. Call `noteSettled` later. */
  notePromise(stage?: object): void {
    if (stage && stage === this.#latestStage) this.#isLeftToCallback = false;
    this.#pendingCount++;
    this.#update();
  }

  noteSettled(): void {
    this.#pendingCount--;
    this.#updateLater();
  }

  cover(): () => void {
    this.#coverCount++;
    this.#isLeftToCallback = false;
    this.#update();
    return () => {
      this.#coverCount--;
      this.#update();
    };
  }

  /**
   * Call when the request's context has been released. If no answer has begun, pass `onAnswer`, which calls its listener
   * when something ends the response.
   */
  endRequest(ctx: Context, onAnswer?: (listener: () => void) => void): void {
    this.#latestStage = undefined;
    // A server that was cancelled cuts its requests on purpose, and says so.
    if (this.#ended || isDone(this.#server.ctx)) return;
    this.#ended = ctx;
    if (onAnswer) {
      this.#dropSettled();
      this.#isUnanswered = true;
      this.#isLeftToCallback ||= !this.#hasPromise && this.#coverCount === 0;
      onAnswer(() => {
        this.#isUnanswered = false;
        this.#updateLater();
      });
    }
    if (onAnswer || this.#server.ctx.draining) this.#lookFirst();
    else if (this.#hasPromise && HandlerWatch.#answered.push(this) === 1) setImmediate(HandlerWatch.lookAtAnswered);
  }

  /**
   * A handler that has just answered has usually returned by the end of the turn, and then costs no entry and no timer.
   * Looking at many promises in a row is also much faster. A server calls this at its drain too, so as not to miss one.
   */
  static readonly lookAtAnswered = (): void => {
    for (const watch of HandlerWatch.#answered.splice(0)) watch.#lookFirst();
  };

  #lookFirst(): void {
    this.#dropSettled();
    if (!this.#hasPromise && !this.#isUnanswered && !this.#endPresumption) return;
    this.#endedAt ||= now();
    if (this.#observed) this.#lookAgainIn(1);
    this.#update();
  }

  get #hasPromise(): boolean {
    return this.#pendingCount > 0 || this.#observed !== undefined;
  }

  #update(): void {
    if (!this.#ended) return;
    const seemsRunning = this.#hasPromise || (this.#isUnanswered && this.#isLeftToCallback);
    if (seemsRunning && this.#coverCount === 0) {
      this.#endPresumption ??= this.#presume(this.#ended);
    } else {
      this.#endPresumption?.();
      this.#endPresumption = undefined;
    }
  }

  /** A framework may take a turn to pass the request on, and the server must not find itself idle in between. */
  #updateLater(): void {
    if (this.#endPresumption) setImmediate(() => this.#update());
  }

  #presume(ctx: Context): () => void {
    // Most requests end with no sign, and are spared the clock.
    this.#endedAt ||= now();
    const limit = this.#endedAt + LONGEST_PRESUMPTION - now();
    return presume(ctx, this.#name, { limit, group: this.#server.group, isOver: () => this.#isOver() });
  }

  #isOver(): boolean {
    this.#dropSettled();
    if (this.#hasPromise) return false;
    return !this.#isUnanswered || !this.#isLeftToCallback || isLongAgo(this.#endedAt);
  }

  /** A socket's listeners add a promise for each message, so the settled ones are dropped whenever the list has doubled. */
  #observe(promise: Promise<unknown>): void {
    if (this.#observed?.length === this.#sweepAt) {
      this.#dropSettled();
      this.#sweepAt = Math.max(FEWEST_TO_SWEEP, 2 * (this.#observed?.length ?? 0));
    }
    (this.#observed ??= []).push(promise);
  }

  #dropSettled(): void {
    const pending = this.#observed?.filter(isPending);
    this.#observed = pending?.length ? pending : undefined;
  }

  /**
   * Until a drain the looks only free memory, so they grow ever rarer. The presumption's own timer keeps the process alive.
   * Beyond its limit, `#isOver` looks when a stop asks.
   */
  #lookAgainIn(pause: number): void {
    const { ctx } = this.#server;
    const look = (): void => {
      timer.clear();
      unsubscribe();
      this.#dropSettled();
      this.#update();
      if (!this.#observed || now() - this.#endedAt >= LONGEST_PRESUMPTION) return;
      this.#lookAgainIn(Math.min(pause * 2, ctx.draining ? LONGEST_PAUSE_BETWEEN_LOOKS : Infinity));
    };
    const timer = new Timer(pause, look).unref();
    const unsubscribe = ctx.draining ? ignore : ctx.untilDrain.onDone(look);
  }
}

/** The watch of the request that `ctx` belongs to, if any. */
export function watchOf(ctx: Context): HandlerWatch | undefined {
  return ctx.value(WATCH);
}

/** Says that the caller counts the work of the request that `ctx` belongs to, until it calls the result. */
export function coverHandler(ctx: Context): () => void {
  return watchOf(ctx)?.cover() ?? ignore;
}

/** What a server leaves passes to the server above it, if there is one. */
const told = new WeakSet<Entry>();

/** Call as a server returns. The last line of a stop has the same names, but a server may have no lifecycle above it. */
export function warnOfUnfinished(call: string, { ctx, group }: Server): void {
  const untold = unfinishedBelow(group).filter((entry) => !told.has(entry));
  if (untold.length === 0) return;
  for (const entry of untold) told.add(entry);
  const names = shortList(untold.map(({ name }) => name));
  const fact = `${call} no longer waits for these handlers, which are possibly unfinished: ${names.join(', ')}`;
  const advice = 'End the response of a request that you drop, and start work that takes longer with detach';
  log(warning('maybe-unfinished', `${fact}. ${advice}`, { names }), ctx);
}
