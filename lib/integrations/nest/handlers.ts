// Microservices, gateways and GraphQL each build their handlers with a "context creator", and all three run guards and
// interceptors through the same two objects. Nest looks those up at every call, so a handler that is bound already is covered.
import { clearImmediate, setImmediate } from 'node:timers';
import * as rxjs from 'rxjs';
import { type Method, patch } from '../../base/patch.js';
import type { Tally } from '../../base/tally.js';
import type { Context } from '../../index.js';
import { holdAfterDrain, holdStop } from '../shared/holds.js';
import { NativePromise, rethrow, thenAtOnce } from '../shared/thenables.js';
import { endAsException, stoppingException } from './end-exceptions.js';
import { type ContextCreator, patchNest } from './nest-internals.js';
import { type Answers, outlastingCaller } from './observables.js';

/** @internal Where a call of a handler has come from: a gRPC call, a connection, a request or the application itself. */
export interface Origin {
  readonly ctx: Context;
  readonly answers: Answers;
  /** Makes a stop wait, and keeps the connection open, until a turn after the result is called. */
  hold(name: string): () => void;
  /**
   * For an origin of many messages, each of which then gets a child of `ctx`. It takes the place of `hold` once a handler
   * has returned an Observable, which may be a subscription with no end.
   */
  holdStream?(name: string, onGiveUp: () => void): () => void;
  /** Whether a handler that has yet to start is refused. */
  isRefusing?(): boolean;
  /** The handler has failed with the end of its context. */
  onGiveWay?(): void;
}

type Invocation = [enhancers: unknown, args: unknown[], instance: object, method: Method, ...rest: unknown[]];

let startingContext: Context | undefined;

/** @internal For `@RequestContext()`. Nest reads all the parameters of a handler within one synchronous call. */
export function contextOfStartingHandler(): Context | undefined {
  return startingContext;
}

/** @internal An `Origin`'s `hold`. In the extra turn, Nest sends the reply or begins the handler's next stage. */
export function holdIn(inHand: Tally, ctx: Context, name: string): () => void {
  const release = holdStop(ctx, name);
  inHand.add();
  return () =>
    void setImmediate(() => {
      inHand.remove();
      release();
    });
}

/** @internal For messages under `ctx`, whose connection stays open while `inHand` counts any. */
export function originOfMessages(ctx: Context, inHand: Tally, isRefusing: () => boolean): Origin {
  const holdStream = (name: string, onGiveUp: () => void): (() => void) => {
    let isInHand = true;
    const leave = (): void => {
      if (isInHand) inHand.remove();
      isInHand = false;
    };
    const giveUp = (): void => {
      onGiveUp();
      leave();
    };
    inHand.add();
    const release = holdAfterDrain(ctx, name, { onGiveUp: giveUp });
    return () =>
      void setImmediate(() => {
        // A stream that was given up ends only because its connection is closed, so it stays listed.
        if (isInHand) release();
        leave();
      });
  };
  return { ctx, answers: 'either', hold: (name) => holdIn(inHand, ctx, name), holdStream, isRefusing };
}

/** @internal Calls the result of `hold` when `result` has settled, if it is a promise. Use what this returns in its place. */
export function holdingFor(result: unknown, hold: () => () => void): unknown {
  return result instanceof NativePromise ? result.finally(hold()) : result;
}

/** @internal Gives each handler that `creator` builds a context, and makes a stop wait for it. */
export function waitForHandlers(creator: ContextCreator, originOf: (args: unknown[]) => Origin): void {
  patchNest(creator.guardsConsumer, 'tryActivate', (tryActivate, invocation: Invocation) => {
    const [, args, instance, method] = invocation;
    const verdict = tryActivate(...invocation) as Promise<unknown>;
    const release = originOf(args).hold(`guards of ${nameOf(instance, method)}`);
    verdict.then(release, release);
    return verdict;
  });
  patchNest(creator.interceptorsConsumer, 'intercept', (intercept, invocation: Invocation) => {
    const [interceptors, args, instance, method, call, type] = invocation;
    const origin = originOf(args);
    if (origin.isRefusing?.()) return NativePromise.reject(stoppingException());
    const run = new HandlerRun(origin, nameOf(instance, method));
    return run.follow(intercept(interceptors, args, instance, method, () => run.call(call as Method), type));
  });
}

function nameOf(instance: object, method: Method): string {
  return `${instance.constructor.name}.${method.name}`;
}

/** One call of a handler with its interceptors. Either may outlast the other, and together they are one step. */
class HandlerRun {
  readonly #origin: Origin;
  readonly #name: string;
  readonly #ctx: Context;
  readonly #releaseContext: (() => void) | undefined;
  #holdCount = 0;
  #releaseHold: (() => void) | undefined;

  constructor(origin: Origin, name: string) {
    this.#origin = origin;
    this.#name = name;
    const own = origin.holdStream ? origin.ctx.withCancel() : undefined;
    this.#ctx = own ?? origin.ctx;
    this.#releaseContext = own && (() => own.cancel('finished'));
  }

  /** `intercepted` is the promise of what Nest is to send. It is only watched. */
  follow(intercepted: unknown): unknown {
    const release = this.#hold();
    const onOver = (): void => {
      this.#releaseContext?.();
      release();
    };
    (intercepted as Promise<unknown>).then(
      (result) => (rxjs.isObservable(result) ? onceUnsubscribed(result, onOver) : onOver()),
      onOver,
    );
    return intercepted;
  }

  /** `start` runs the pipes and then the handler. */
  call(start: Method): Promise<unknown> {
    const release = this.#hold();
    const outer = startingContext;
    startingContext = this.#ctx;
    // It is an async function, and so does not throw.
    const result = start() as Promise<unknown>;
    startingContext = outer;
    result.then(release, release);
    const onResult = (value: unknown): unknown => {
      const outlasting = outlastingCaller(this.#ctx, this.#name, this.#origin.answers, value);
      if (!rxjs.isObservable(outlasting)) return outlasting;
      this.#holdAsStream();
      return outlasting.pipe(rxjs.catchError((error) => rxjs.throwError(() => this.#translate(error))));
    };
    return thenAtOnce(result, onResult, (error) => rethrow(this.#translate(error)));
  }

  #translate(error: unknown): unknown {
    const exception = endAsException(this.#ctx, error);
    if (exception) this.#origin.onGiveWay?.();
    return exception ?? error;
  }

  #holdAsStream(): void {
    if (!this.#origin.holdStream || this.#holdCount === 0) return;
    const releaseStep = this.#releaseHold;
    this.#releaseHold = this.#origin.holdStream(this.#name, this.#releaseContext!);
    releaseStep?.();
  }

  #hold(): () => void {
    if (this.#holdCount++ === 0) this.#releaseHold = this.#origin.hold(this.#name);
    return () => {
      if (--this.#holdCount === 0) this.#releaseHold?.();
    };
  }
}

/** `observable` was made for this call alone. If Nest is going to subscribe, it does so within a turn. */
function onceUnsubscribed(observable: rxjs.Observable<unknown>, listener: () => void): void {
  const unsubscribed = setImmediate(() => {
    restore();
    listener();
  });
  const restore = patch(observable, 'subscribe', (subscribe, args) => {
    clearImmediate(unsubscribed);
    restore();
    const subscription = subscribe(...args) as rxjs.Subscription;
    subscription.add(listener);
    return subscription;
  });
}
