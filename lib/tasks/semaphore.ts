import { type Linked, LinkedList } from '../base/linked-list.js';
import type { Context } from '../context/types.js';

interface Waiter extends Linked<Waiter> {
  readonly proceed: () => void;
  readonly unsubscribe: () => boolean;
}

/**
 * A number of places, which go to their callers in the order of the calls. A waiter gets a place or leaves in one
 * synchronous step. With `wait`, a cancellation could come between the giving of a place and its taking, and lose it.
 */
export class Semaphore {
  #free: number;
  /**
   * The callers that have a place, and have yet to get through the first synchronous part of their work. A newcomer does
   * not start inside its own call while there is one. So it overtakes nobody, and work that starts more cannot fill the stack.
   */
  #starting = 0;
  readonly #waiters = new LinkedList<Waiter>();

  constructor(limit: number) {
    this.#free = limit;
  }

  /**
   * Holds a place for as long as `work` runs, which must be an async function. The context may end after the place was
   * given, so `work` has to look at it first. It is called in the async context of this call.
   */
  async hold<T>(ctx: Context, work: () => Promise<T>): Promise<T> {
    ctx.throwIfDone();
    const turn = this.#take(ctx);
    if (turn) await turn;
    try {
      const running = work();
      this.#starting--;
      return await running;
    } finally {
      this.#give();
    }
  }

  #take(ctx: Context): Promise<void> | undefined {
    if (this.#free === 0) return this.#queue(ctx);
    this.#free--;
    this.#starting++;
    return this.#starting > 1 ? Promise.resolve() : undefined;
  }

  #queue(ctx: Context): Promise<void> {
    return new Promise((proceed, reject) => {
      const unsubscribe = ctx.onDone(() => {
        this.#waiters.remove(waiter);
        reject(ctx.err);
      });
      const waiter: Waiter = { older: undefined, newer: undefined, proceed, unsubscribe };
      this.#waiters.add(waiter);
    });
  }

  /** A waiter either gets the place or leaves the queue, and never both. So a cancellation cannot lose a place. */
  #give(): void {
    const next = this.#waiters.oldest;
    if (!next) return void this.#free++;
    this.#waiters.remove(next);
    next.unsubscribe();
    this.#starting++;
    next.proceed();
  }
}
