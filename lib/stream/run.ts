import { setTimeout } from 'node:timers/promises';
import { DEEPEST_CAUSE, fieldOf, ignore, isInstance, partsOf } from '../base/failures.js';
import { isForeignAbort } from '../context/error.js';
import type { Context } from '../context/types.js';
import type { NodeStage } from './stage-kinds.js';

/** What the stages of one pipeline share. */
export interface Run {
  readonly ctx: Context;
  /** Whether the last stage is the pipeline's to close. */
  readonly end: boolean;
  readonly closing: Closing;
  readonly cause: FirstCause;
  /** For a stage that reads from a function, an iterable or a web stream: whether that has come to its end. */
  readonly hasInputEnded: Map<unknown, () => boolean>;
}

/** Only time tells a stage that is closing from one that is stuck. Workers and commands get as long by default. */
const TIME_TO_CLOSE = 500;

/** What a pipeline has to wait for before it settles. */
export class Closing {
  readonly #promises: Promise<unknown>[] = [];
  readonly #streams: NodeStage[] = [];

  /** Whether `promise` resolves or rejects makes no difference. */
  addPromise(promise: Promise<unknown>): void {
    this.#promises.push(promise.catch(ignore));
  }

  /** It is waited for only if it is closing by then. */
  addStream(stream: NodeStage): void {
    this.#streams.push(stream);
  }

  /** Call once every stage has been told to close. */
  async wait(): Promise<void> {
    const timer = new AbortController();
    await Promise.race([
      this.#allClosed(),
      setTimeout(TIME_TO_CLOSE, undefined, { signal: timer.signal }).catch(ignore),
    ]);
    timer.abort();
  }

  async #allClosed(): Promise<void> {
    // A stage that was set up after the cancellation hears of it only now.
    await nextTick();
    await Promise.all(this.#promises);
    await Promise.all(this.#streams.filter(isClosing).map(untilClosed));
    // A stream emits 'close' a tick after it has closed.
    await nextTick();
  }
}

/** A socket that does not allow half-open connections, such as a child's pipe, closes itself soon after its end. */
function isClosing({ closed, destroyed, readableEnded, allowHalfOpen, fd }: NodeStage): boolean {
  // These two look like such a socket from the start, and never close.
  if (fd === 1 || fd === 2) return false;
  return closed === false && (destroyed === true || (readableEnded === true && allowHalfOpen === false));
}

/** A stream with `emitClose: false` emits only the error that it was destroyed with, also once it has closed. */
function untilClosed(stream: NodeStage): Promise<unknown> {
  return new Promise((resolve) => {
    stream.on('close', resolve);
    stream.on('error', resolve);
  });
}

function nextTick(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}

/** How a Node stream and a web stream say that they were closed under their user. */
const SYMPTOM_CODES: unknown[] = ['ERR_STREAM_PREMATURE_CLOSE', 'ERR_INVALID_STATE'];

/**
 * A stage that fails closes the one before it, for example by throwing out of `for await`. Node often hears of that
 * first, and reports it instead of the stage's error, or bundled with it. This finds the error again.
 */
export class FirstCause {
  readonly #ctx: Context;
  readonly #streams: NodeStage[] = [];
  #thrown: unknown;
  #thrownInClosing: unknown;

  constructor(ctx: Context) {
    this.#ctx = ctx;
  }

  note(error: unknown): void {
    if (this.#isCause(error)) this.#thrown ??= error;
  }

  /** Takes note if `work`, which a stage is doing, fails. */
  observe<T>(work: Promise<T>): Promise<T> {
    work.catch((error: unknown) => this.note(error));
    return work;
  }

  /** Takes note if a source fails to close. That is never why the pipeline failed. */
  observeClosing(closed: Promise<unknown>): void {
    closed.catch((error: unknown) => {
      if (this.#isCause(error)) this.#thrownInClosing ??= error;
    });
  }

  /**
   * What the code of a stage threw, for a pipeline that rejects with the end of its context. The errors of streams are
   * left out, since a client that hangs up gives its socket one too.
   */
  get thrownByCode(): unknown {
    const isOfStream = (error: unknown): boolean => this.#streams.some(({ errored }) => errored === error);
    return [this.#thrown, this.#thrownInClosing].find((error) => error !== undefined && !isOfStream(error));
  }

  observeStream(stream: NodeStage): void {
    this.#streams.push(stream);
  }

  /** The error to reject with, given the one that Node or the context reported. */
  behind(reported: unknown): unknown {
    const cause = this.#thrown ?? this.#streams.map(({ errored }) => errored).find((error) => this.#isCause(error));
    const parts = partsOf(reported);
    const hidesCause = parts.length > 0 && parts.every((part) => part === cause || isSymptom(part));
    return hidesCause ? (cause ?? reported) : reported;
  }

  #isCause(error: unknown): boolean {
    return error !== this.#ctx.err && !isSymptom(error);
  }
}

/** Whether `error` says only that a neighbouring stage has gone. A `break` cancels a web stream with no reason. */
function isSymptom(error: unknown, depth = 0): boolean {
  if (error === undefined || error === null) return true;
  if (!isInstance(error, AggregateError))
    return isForeignAbort(error) || SYMPTOM_CODES.includes(fieldOf(error, 'code'));
  const parts = partsOf(error);
  return depth < DEEPEST_CAUSE && parts.length > 0 && parts.every((part) => isSymptom(part, depth + 1));
}
