import { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import { type Context, step } from '../../index.js';
import type { Backend } from './backend.js';
import { borrow } from './borrow.js';
import { newConnection, type Statement, unsentStatements } from './pg-internals.js';
import { restore } from './restore.js';

/** How long a statement gets to finish closing after `use` has returned. A destroyed stream does not wait for its own. */
const CLOSING_LIMIT = 2000;
const QUERY_CANCELED = '57014';

/** @internal Runs `work` on a borrowed client, in a step that lasts until the server has stopped all that it began. */
export function withLoan<T>(
  ctx: Context,
  pool: Pool,
  name: string,
  work: (ctx: Context, loan: Loan) => T | PromiseLike<T>,
): Promise<T> {
  return step(ctx, name, async (ctx) => {
    const loan = new Loan(ctx, await new Promise<Backend>((resolve, reject) => borrow(ctx, pool, resolve, reject)));
    return await loan.endAfter(() => {
      ctx.throwIfDone();
      return work(ctx, loan);
    });
  });
}

/**
 * @internal One borrower's time with a client. It takes statements while it is open, which is until `use` settles or the
 * context ends. The end of the context gives the client back at once, so that a `use` which is busy with something else
 * holds no locks meanwhile.
 */
export class Loan {
  readonly backend: Backend;
  /** From this call on, the end of the context cancels nothing. */
  readonly ignoreContext: () => void;
  readonly #ctx: Context;
  /** 'over' means that `query`, `withClient` or `transaction` has settled, so no later failure can reach its caller. */
  #state: 'open' | 'closed' | 'over' = 'open';
  #shouldDiscard = false;
  #shouldDiscardIfCancelled = false;
  #givingBack: Promise<void> | undefined;
  /** The first reason why something that the borrower asked for was not done, of which it may not know. */
  #shortfall: unknown;

  constructor(ctx: Context, backend: Backend) {
    this.#ctx = ctx;
    this.backend = backend;
    // A failure here is reported by `endAfter`, which awaits the same promise.
    this.ignoreContext = ctx.onDone(() => void this.#giveBack().catch(() => {}));
  }

  /** Takes and returns what `client.query` does. */
  query(...args: unknown[]): unknown {
    const { client } = this.backend;
    const refusal = this.#refusal();
    this.#shortfall ??= refusal;
    const result = refusal ? refuseCall(client, args, refusal) : client.query(...(args as [string]));
    return result instanceof Promise ? this.#watch(result) : result;
  }

  discardClient(): void {
    this.#shouldDiscard = true;
  }

  discardClientIfCancelled(): void {
    this.#shouldDiscardIfCancelled = true;
  }

  throwIfClosed(): void {
    const refusal = this.#refusal();
    if (refusal) throw refusal;
  }

  throwIfCutShort(): void {
    if (this.#shortfall !== undefined) throw this.#shortfall;
  }

  /** For when `use` has returned. Waits for the statements that it left, unless the context ends. */
  async finish(): Promise<void> {
    if (this.#state !== 'open') return;
    this.#state = 'closed';
    const { backend } = this;
    if (backend.isIdle) return;
    // The server reports the state of the transaction a moment after an error.
    if (!backend.isRunning && unsentStatements(backend.client).length === 0) {
      return backend.untilIdleOrLost(this.#ctx, CLOSING_LIMIT);
    }

    const earlierError = backend.lastError;
    while (!this.#ctx.err && !backend.isIdle && !backend.isLost) {
      const cursor = backend.openCursor;
      await backend.untilIdleOrLost(this.#ctx, CLOSING_LIMIT);
      if (!this.#ctx.err && cursor && cursor === backend.openCursor) {
        throw new Error('A cursor or a stream was still open when `use` returned. Read it to its end, or close it.');
      }
    }
    if (this.#ctx.err) return;
    if (backend.lastError !== earlierError) this.#shortfall ??= backend.lastError;
    // Code that awaits the last statement may try another. That refusal must be known before anything is committed.
    await setImmediate();
  }

  /** Settles as `work` does, once nothing runs and the pool has the client. It rejects if anything was cut short. */
  async endAfter<T>(work: () => T | PromiseLike<T>): Promise<T> {
    let result: T;
    try {
      result = await work();
      await this.finish();
    } finally {
      await this.#giveBack();
      this.#state = 'over';
    }
    this.throwIfCutShort();
    return result;
  }

  /** Gives the client back if that takes no waiting, and tells whether it did. */
  endAtOnce(): boolean {
    if (this.#state !== 'open' || !this.backend.isIdle || this.backend.isInTransaction) return false;
    this.#state = 'over';
    this.ignoreContext();
    this.backend.release();
    return true;
  }

  #giveBack(): Promise<void> {
    this.#state = 'closed';
    this.ignoreContext();
    this.#givingBack ??= this.#restoreAndRelease();
    return this.#givingBack;
  }

  async #restoreAndRelease(): Promise<void> {
    const { backend } = this;
    for (const statement of unsentStatements(backend.client).splice(0)) {
      const refusal = this.#refusal()!;
      this.#shortfall ??= refusal;
      refuseStatement(backend.client, statement, refusal);
    }
    if (!backend.isIdle || backend.isInTransaction) await this.#restore();
    if (this.#shouldDiscard || (this.#shouldDiscardIfCancelled && this.#ctx.err)) await backend.close();
    backend.release();
  }

  async #restore(): Promise<void> {
    const { backend } = this;
    const wasRunning = backend.isRunning;
    if (backend.isInTransaction && !wasRunning) {
      const message = 'A transaction was left open, and has been rolled back. Use transaction(), or send COMMIT.';
      this.#shortfall ??= backend.isLost ? backend.lastError : new Error(message);
    }
    const { hasSucceeded } = await restore(backend);
    if (wasRunning && !hasSucceeded) this.#shortfall ??= this.#refusal();
  }

  #refusal(): Error | undefined {
    if (this.#state === 'open') return this.#ctx.err;
    // The step releases its context afterwards, which is not why a client that was kept is refused.
    const endOfContext = this.#state === 'closed' ? this.#ctx.err : undefined;
    return endOfContext ?? new Error('The client is no longer lent, because `use` has returned or thrown.');
  }

  #watch(statement: Promise<unknown>): Promise<unknown> {
    const watched = statement.catch((error: unknown) => {
      if (this.#state === 'open' && !this.#ctx.err) throw error;
      // The call reports this failure. A statement that nobody awaits must not end the process as well.
      if (this.#state !== 'over') watched.catch(() => {});
      this.#shortfall ??= error;
      const wasCancelled = (error as { code?: unknown } | undefined)?.code === QUERY_CANCELED;
      throw wasCancelled ? (this.#ctx.err ?? error) : error;
    });
    return watched;
  }
}

type Callback = (error: Error) => void;

/** Answers a call of `client.query` with `error`, in whichever of its three forms the call was made. */
function refuseCall(client: PoolClient, args: unknown[], error: Error): unknown {
  const config = args[0] as (Statement & { submit?: unknown }) | undefined;
  const callback = [args[2], args[1], config?.callback].find((each): each is Callback => typeof each === 'function');

  if (typeof config?.submit === 'function') {
    if (callback) config.callback ??= callback;
    refuseStatement(client, config, error);
    return config;
  }
  if (!callback) return Promise.reject(error);
  process.nextTick(callback, error);
  return undefined;
}

/** Fails a statement that was never sent. */
function refuseStatement(client: PoolClient, statement: Statement, error: Error): void {
  // A cursor may write to the connection that it is given, and the real one may be the next borrower's by then.
  process.nextTick(() => statement.handleError(error, newConnection(client, new Socket().destroy())));
}
