import { setImmediate } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { type PendingRequest, pendingRequests } from './pg-internals.js';

/** Taking one request out of the pool's array takes time in proportion to its length, so any more go in one pass. */
const MOST_SINGLE_REMOVALS_IN_A_TURN = 16;

interface Withdrawal {
  readonly error: Error;
  readonly onGone: () => void;
}

const queues = new WeakMap<Pool, PoolQueue>();

/**
 * @internal A pool's queue, which a request can leave. The pool would otherwise keep a request that has given up, and
 * open a connection for each such request in turn while the server is down.
 */
export class PoolQueue {
  readonly #pool: Pool;
  readonly #requests: PendingRequest[];
  /** The requests that have given up, and may still be in the array. */
  #leaving = new Map<PendingRequest, Withdrawal>();
  #withdrawalsInTurn = 0;

  private constructor(ctx: Context, pool: Pool) {
    this.#pool = pool;
    this.#requests = pendingRequests(pool, ctx);
  }

  /** `ctx` is for a warning. */
  static of(ctx: Context, pool: Pool): PoolQueue {
    let queue = queues.get(pool);
    if (!queue) {
      queue = new PoolQueue(ctx, pool);
      queues.set(pool, queue);
    }
    return queue;
  }

  /** Asks for a client. It gives no request if the pool has begun to connect one at once. */
  join(callback: (error?: Error, client?: PoolClient) => void): PendingRequest | undefined {
    const position = this.#requests.length;
    this.#pool.connect(callback);
    return this.#requests[position];
  }

  /** Calls `onGone` once `request` is out of the queue. If the pool had taken it already, it may yet bring a client. */
  leave(request: PendingRequest | undefined, withdrawal: Withdrawal): void {
    if (!request) return withdrawal.onGone();
    if (this.#withdrawalsInTurn++ === 0) void this.#sweepAfterTurn();
    if (this.#withdrawalsInTurn <= MOST_SINGLE_REMOVALS_IN_A_TURN) return this.#removeOne(request, withdrawal);
    this.#leaving.set(request, withdrawal);
    if (2 * this.#leaving.size >= this.#requests.length) this.sweep();
  }

  /** Removes all the requests that have given up. */
  sweep(): void {
    const leaving = this.#leaving;
    if (leaving.size === 0) return;
    this.#leaving = new Map();
    const requests = this.#requests;
    const removed: PendingRequest[] = [];
    let length = 0;
    for (const request of requests) {
      if (leaving.has(request)) removed.push(request);
      else requests[length++] = request;
    }
    requests.length = length;
    for (const request of removed) fail(request, leaving.get(request)!);
    for (const { onGone } of leaving.values()) onGone();
  }

  #removeOne(request: PendingRequest, withdrawal: Withdrawal): void {
    const index = this.#requests.indexOf(request);
    if (index !== -1) {
      this.#requests.splice(index, 1);
      fail(request, withdrawal);
    }
    withdrawal.onGone();
  }

  async #sweepAfterTurn(): Promise<void> {
    await setImmediate();
    this.#withdrawalsInTurn = 0;
    this.sweep();
  }
}

/** The pool's timer and a tracer's span both last until the request's callback is called. */
function fail(request: PendingRequest, { error }: Withdrawal): void {
  request.callback(error);
}
