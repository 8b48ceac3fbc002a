import { setImmediate } from 'node:timers/promises';
import type { Pool } from 'pg';
import { type Failure, ignore } from '../../base/failures.js';
import { type CancelContext, type Context, endedBy, step } from '../../index.js';
import { deriveUnnamed } from '../../work/begin.js';
import type { Backend } from './backend.js';
import { borrow } from './borrow.js';
import { CommitRecord } from './commit-record.js';
import { isQueryCanceled, isStale } from './error-codes.js';
import { watchForGivingUp, whyGivenUp } from './given-up.js';
import { latestStatement, runningStatement, sentStatements, type Statement, unsentStatements } from './pg-internals.js';
import { refuseCall, refuseStatement, withFixedMessage } from './refused-statements.js';
import { interrupt, restore } from './restore.js';

/** How long a statement gets to finish closing after `use` has returned. A destroyed stream does not wait for its own. */
const CLOSING_LIMIT = 2000;

/** @internal */
export interface Terms {
  /** The name of the step. */
  readonly name: string;
  /** Whether the call is one unit, all of which is undone by a failure. Otherwise each statement is one. */
  readonly isAtomic: boolean;
}

/** @internal Runs `work` on a borrowed client, in a step that lasts until the server has stopped all that it began. */
export function withLoan<T>(
  ctx: Context,
  pool: Pool,
  terms: Terms,
  work: (ctx: Context, loan: Loan) => T | PromiseLike<T>,
): Promise<T> {
  return step(ctx, terms.name, async (ctx) => {
    const backend = await new Promise<Backend>((resolve, reject) => borrow(ctx, pool, resolve, reject));
    const loan = new Loan(ctx, backend, terms);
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
  /** Is asked before each statement, and gives the error with which to refuse it. */
  objection: (() => Error | undefined) | undefined;
  readonly #ctx: Context;
  readonly #record: CommitRecord;
  /** 'over' means that `query`, `withClient` or `transaction` has settled, so no later failure can reach its caller. */
  #state: 'open' | 'closed' | 'over' = 'open';
  #contextOfUse: CancelContext | undefined;
  #shouldDiscard = false;
  #shouldDiscardIfCancelled = false;
  #givingBack: Promise<void> | undefined;
  /** While a cancel request is out for a statement that was given up. */
  #interruption: Promise<void> | undefined;
  /** The first reason why something that the borrower asked for was not done, of which it may not know. */
  #shortfall: unknown;

  constructor(ctx: Context, backend: Backend, { isAtomic }: Terms) {
    this.#ctx = ctx;
    this.backend = backend;
    this.#record = new CommitRecord(ctx, backend, isAtomic);
    backend.conversation.witness = this.#record;
    // A failure here is reported by `endAfter`, which awaits the same promise.
    this.ignoreContext = ctx.onDone(() => void this.#giveBack().catch(ignore));
  }

  /** It also ends when the connection is lost, and with that its locks and its subscriptions. */
  deriveContextOfUse(): Context {
    const own = deriveUnnamed(this.#ctx, 'use of a pg client');
    this.#contextOfUse = own;
    this.backend.onLoss((error) => own.cancel(error));
    return own;
  }

  /** Takes and returns what `client.query` does. */
  query(...args: unknown[]): unknown {
    const { client } = this.backend;
    const refusal = this.#refusal() ?? this.objection?.();
    this.#shortfall ??= refusal;
    const earlier = latestStatement(client);
    const result = refusal ? refuseCall(client, args, refusal) : client.query(...(args as [string]));
    const latest = latestStatement(client);
    const statement = latest === earlier ? undefined : latest;
    if (statement) watchForGivingUp(this.backend, statement, () => this.#onGivenUp(statement));
    if (result instanceof Promise) return this.#watch(result, statement);
    if (refusal && result) this.#muffle(result as Statement);
    return result;
  }

  get hasCommitted(): boolean {
    return this.#record.hasCommitted;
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

  /** For when `use` has returned. Waits for the statements that it left, unless the context ends or one is given up. */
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
    const isOver = (): boolean => backend.isIdle || whyGivenUp(runningStatement(backend.client)) !== undefined;
    while (!this.#ctx.err && !backend.isLost && !isOver()) {
      const cursor = backend.openCursor;
      await backend.untilLostOr(isOver, this.#ctx, CLOSING_LIMIT);
      if (!this.#ctx.err && !isOver() && cursor && cursor === backend.openCursor) {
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
    let result: T | undefined;
    let failure: Failure | undefined;
    try {
      result = await work();
      await this.finish();
    } catch (error) {
      failure = { error: this.#isEndByLoss(error) ? this.backend.loss : error };
      this.#record.hasUseFailed = true;
      if (isStale(this.backend.conversation.transactionError)) this.discardClient();
    }
    await this.#giveBack();
    this.#state = 'over';
    this.#contextOfUse?.cancel();
    if (this.#shortfall !== undefined) failure ??= { error: this.#shortfall };
    if (failure) throw this.#record.errorOfCall(failure.error, { isContextDone: this.#ctx.err !== undefined });
    return result as T;
  }

  /** Gives the client back if that takes no waiting, and tells whether it did. */
  endAtOnce(): boolean {
    if (this.#state !== 'open' || !this.backend.isIdle || this.backend.isInTransaction) return false;
    this.#state = 'over';
    this.ignoreContext();
    this.backend.release();
    return true;
  }

  /** What a statement's failure comes to. The server's error for a cancel request, or pg's for a hang-up, is our doing. */
  reasonFor(error: unknown): unknown {
    const isOurDoing = isQueryCanceled(error) || this.backend.hasHungUp;
    return isOurDoing ? (this.#endOfContext() ?? error) : error;
  }

  /** The caller's own context has not ended, so to that caller the end of the other would mean nothing. */
  #isEndByLoss(error: unknown): boolean {
    const own = this.#contextOfUse;
    return own?.err !== undefined && own.err !== this.#ctx.err && endedBy(own, error);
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
      this.#muffle(statement);
      refuseStatement(backend.client, statement, refusal);
    }
    if (this.#interruption) await this.#interruption;
    if (!backend.isIdle || backend.isInTransaction) await this.#restore();
    if (this.#shouldDiscard || (this.#shouldDiscardIfCancelled && this.#ctx.err)) await backend.close();
    backend.release();
  }

  async #restore(): Promise<void> {
    const { backend } = this;
    const sent = sentStatements(backend.client);
    const isAnyAwaited = sent.some((statement) => !whyGivenUp(statement));
    if (backend.isInTransaction && !isAnyAwaited) {
      const message = 'A transaction was left open, and has been rolled back. Use transaction(), or send COMMIT.';
      this.#shortfall ??= this.#ctx.err ?? (backend.isLost ? backend.lastError : new Error(message));
    }
    for (const statement of sent) this.#muffle(statement);
    const { hasSucceeded } = await restore(backend, this.#refusal()!);
    if (isAnyAwaited && !hasSucceeded) this.#shortfall ??= this.#refusal();
  }

  #refusal(): Error | undefined {
    if (this.#state === 'open') return this.#endOfContext();
    // The step releases its context afterwards, which is not why a client that was kept is refused.
    const endOfContext = this.#state === 'closed' ? this.#endOfContext() : undefined;
    return endOfContext ?? new Error('The client is no longer lent, because `use` has returned or thrown.');
  }

  #endOfContext(): Error | undefined {
    return this.#ctx.err && withFixedMessage(this.#ctx.err);
  }

  /** The call reports the failure of a stream that it gives up. An 'error' event must not end the process as well. */
  #muffle(statement: Statement): void {
    if (this.#state !== 'over') statement.on?.('error', ignore);
  }

  #onGivenUp(statement: Statement): void {
    const { backend } = this;
    if (!this.#givingBack && !this.#ctx.err && statement === runningStatement(backend.client)) {
      this.#interruption ??= interrupt(backend).finally(() => (this.#interruption = undefined));
    }
    backend.wake();
  }

  #watch(answer: Promise<unknown>, statement: Statement | undefined): Promise<unknown> {
    const watched = answer.catch((thrown: unknown) => {
      const error = this.reasonFor(thrown);
      if (this.#state !== 'open' || this.#ctx.err) {
        // The call reports this failure. A statement that nobody awaits must not end the process as well.
        if (this.#state !== 'over') watched.catch(ignore);
        this.#shortfall ??= error;
      }
      if (!statement) throw error;
      return this.#record.failStatement(statement, error);
    });
    return watched;
  }
}
