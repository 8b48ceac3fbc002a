import { waitAtMost } from '../base/clock.js';
import { Tally } from '../base/tally.js';
import { quote } from '../base/text.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import type { Source } from '../sources/source.js';
import { toSource } from '../sources/to-source.js';
import { beginWork } from '../work/begin.js';
import type { Entry } from '../work/group.js';
import { awaitClosing, hasGivenUp, isAnswered, TIME_TO_ANSWER } from './closing.js';
import { Failures, nameUnder, reportLateFailure } from './late-failures.js';
import { OwnInput } from './own-input.js';
import { runTask } from './task.js';
import { wait } from './wait.js';

interface Settings<T> {
  readonly handle: (ctx: Context, item: T) => unknown;
  readonly limit: number;
  readonly onError: ((error: unknown, item: T) => unknown) | undefined;
  readonly requeue: ((item: T) => unknown) | undefined;
}

/** One call of `consume`, whose doc comment is the contract. */
export class Consumer<T> {
  readonly #ctx: Context;
  readonly #source: Source<T>;
  readonly #settings: Settings<T>;
  readonly #ownInput: OwnInput;
  readonly #failures: Failures;
  readonly #loop: Entry;
  readonly #inHand = new Tally();
  #pull: Promise<IteratorResult<T, unknown>> | undefined;
  /** From then on nothing waits for a handler, so none is started. */
  #isClosing = false;

  constructor(ctx: Context, source: AsyncIterable<T> | Iterable<T>, settings: Settings<T>) {
    this.#ctx = ctx;
    this.#source = toSource(source);
    this.#settings = settings;
    this.#ownInput = new OwnInput(ctx, source);
    this.#failures = new Failures(ctx, 'consume');
    this.#loop = beginWork(ctx, 'loop', 'consume', { hasOwnContext: false });
  }

  async run(): Promise<'ended' | 'drained'> {
    const ctx = this.#ctx;
    const unsubscribe = ctx.untilDrain.onDone(() => void this.#heedDrain());
    // While the handlers are busy nothing pulls, and a drain or a cancellation would keep the failure from ever being seen.
    this.#source.onFailure?.((error) => {
      if (!isDone(ctx)) this.#fail(error);
    });
    let outcome: 'ended' | 'drained' = 'drained';
    try {
      ctx.throwIfDone();
      while (!this.#isStopping) {
        this.#pull = this.#source.next();
        if (ctx.draining) void this.#heedDrain();
        const result = await wait(ctx, this.#pull);
        this.#pull = undefined;
        if (result.done) {
          outcome = this.#isDrained ? 'drained' : 'ended';
          break;
        }
        this.#ownInput.noteItem();
        void this.#take(result.value);
        await this.#inHand.fewerThan(this.#settings.limit);
        ctx.throwIfDone();
      }
    } catch (error) {
      // The end of the context has only ended the wait, and the pull may yet bring an item.
      if (!hasGivenUp(ctx, error)) this.#pull = undefined;
      this.#fail(error);
    }
    unsubscribe();

    const lastPull = this.#pull && this.#followLastPull(this.#pull);
    await this.#inHand.empty();
    if (lastPull) {
      await this.#wakeIfEmptyHanded();
      await waitAtMost(TIME_TO_ANSWER, lastPull);
      await this.#inHand.empty();
    }
    await this.#close();
    this.#loop.end();
    this.#failures.throwFirst();
    ctx.throwIfDone();
    return outcome;
  }

  get #isDrained(): boolean {
    return this.#ctx.draining && !this.#ownInput.isBeingRead;
  }

  get #isStopping(): boolean {
    return this.#isDrained || this.#failures.first !== undefined;
  }

  async #heedDrain(): Promise<void> {
    if (this.#isStopping || (this.#pull && (await this.#ownInput.isRuledOutBy(this.#pull)))) this.#wakeIfStopping();
  }

  #wakeIfStopping(): void {
    if (!this.#pull || !this.#isStopping) return;
    if (this.#settings.requeue) void this.#wakeIfEmptyHanded();
    else this.#source.wake();
  }

  /** Waking may close the source, and an item that is in hand or on its way may have to be requeued to it. */
  async #wakeIfEmptyHanded(): Promise<void> {
    if (this.#pull && this.#inHand.count === 0 && !(await isAnswered(this.#pull))) this.#source.wake();
  }

  #fail(error: unknown): void {
    if (endedBy(this.#ctx, error)) return;
    this.#failures.add(error);
    this.#wakeIfStopping();
  }

  /** Every item that the source has yielded comes here. It never rejects. */
  async #take(item: T): Promise<void> {
    const ctx = this.#ctx;
    const { handle, onError, requeue } = this.#settings;
    const isForRequeue = (error: unknown): boolean => requeue !== undefined && (isDone(ctx) || endedBy(ctx, error));
    this.#inHand.add();
    this.#loop.noteItems(1);
    try {
      if (requeue) ctx.throwIfDone();
      try {
        await runTask(ctx, 'item of consume', (own) => handle(own, item));
      } catch (error) {
        // With no `requeue`, an item that a drain interrupted goes to onError, which may have to requeue it.
        if (!onError || isDone(ctx) || isForRequeue(error)) throw error;
        await onError(error, item);
      }
    } catch (error) {
      this.#fail(error);
      if (isForRequeue(error)) await this.#requeue(item);
    }
    this.#loop.noteItems(-1);
    this.#inHand.remove();
    this.#wakeIfStopping();
  }

  async #requeue(item: T): Promise<void> {
    const ctx = this.#ctx;
    const { requeue } = this.#settings;
    // The loop's own entry may have ended.
    const entry = beginWork(ctx, 'step', 'requeue of consume', { hasOwnContext: false });
    try {
      await requeue?.(item);
    } catch (error) {
      // The item is lost, so this counts even if the error is only the end of the context.
      if (isDone(ctx)) this.#failures.report(error);
      else if (endedBy(ctx, error)) reportLateFailure(ctx.untilDrain, nameUnder(ctx, 'consume'), error);
      else this.#fail(error);
    }
    entry.end();
  }

  async #followLastPull(pull: Promise<IteratorResult<T, unknown>>): Promise<void> {
    try {
      const result = await pull.finally(() => (this.#pull = undefined));
      if (result.done) return;
      if (this.#isClosing && !this.#settings.requeue) this.#warnOfLostItem();
      else void this.#take(result.value);
    } catch (error) {
      this.#fail(error);
    }
  }

  #warnOfLostItem(): void {
    const name = nameUnder(this.#ctx, 'consume');
    const fact = `${quote(name)} had ended when its source yielded one more item, which is lost`;
    log(warning('item-lost', `${fact}. Give it the requeue option.`, { name }), this.#ctx);
  }

  async #close(): Promise<void> {
    const ctx = this.#ctx;
    const source = this.#source;
    this.#isClosing = true;
    const closed = ctx.err ? source.close(ctx.err) : source.release();
    if (ctx.err && this.#settings.requeue) source.salvage?.((item) => void this.#take(item));
    await awaitClosing(ctx, 'consume', source, closed, this.#pull).catch((error: unknown) => this.#fail(error));
    await this.#inHand.empty();
  }
}
