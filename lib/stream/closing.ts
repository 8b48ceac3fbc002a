import { setTimeout } from 'node:timers/promises';
import { ignore } from '../base/ignore.js';
import type { NodeStage } from './stage-kinds.js';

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
function isClosing({ closed, destroyed, readableEnded, allowHalfOpen }: NodeStage): boolean {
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
