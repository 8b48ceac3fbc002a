import type { PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { Commits } from '../../work/commits.js';
import type { Witness } from './conversation.js';
import { isQueryCanceled } from './error-codes.js';
import { isCursor, type Statement, textOf } from './pg-internals.js';
import { timeoutOf } from './query-timeouts.js';
import { looksLikeWrite, mayCommitInside, mayWrite } from './sql-text.js';
import { UnknownOutcomeError } from './unknown-outcome.js';

const PARTLY_COMMITTED =
  'The call failed after some of its work had been committed, as by a COMMIT inside `use`, or by a statement that ' +
  'finished although it was given up.';

/**
 * @internal What one call has committed, or may have. Any error but an UnknownOutcomeError tells the caller that nothing
 * was stored, so each passes through `errorFor`. A statement's text is read only when an answer depends on it.
 */
export class CommitRecord implements Witness {
  /** Set once `use` has thrown, and so hears of no more results. */
  hasUseFailed = false;
  /** Set once the statements that still run are being cancelled. */
  isCancelling = false;
  readonly #client: PoolClient;
  readonly #isAtomic: boolean;
  readonly #commitsAbove: Commits | undefined;
  /** The committed statements that an error would deny. */
  readonly #committed: Statement[] = [];
  readonly #inDoubt: Statement[] = [];

  constructor(ctx: Context, client: PoolClient, isAtomic: boolean) {
    this.#client = client;
    this.#isAtomic = isAtomic;
    this.#commitsAbove = Commits.above(ctx);
  }

  onCommitted(statement: Statement): void {
    const isUnheard = this.hasUseFailed || statement.destroyed === true || timeoutOf(statement) !== undefined;
    if (this.#isAtomic || isUnheard) this.#committed.push(statement);
    if (this.#commitsAbove?.hasAny === false && this.#mayStore(statement)) this.#commitsAbove.add();
  }

  onRefused(statement: Statement, error: Error): void {
    if (!this.isCancelling || !isQueryCanceled(error)) return;
    if (mayCommitInside(textOf(this.#client, statement) ?? '')) this.#inDoubt.push(statement);
  }

  onUnanswered(statement: Statement): void {
    if (this.#mayStore(statement)) this.#inDoubt.push(statement);
  }

  isInDoubt(statement: Statement): boolean {
    return this.#inDoubt.includes(statement);
  }

  errorFor(error: unknown): unknown {
    if (error instanceof UnknownOutcomeError) return error;
    if (this.#inDoubt.length > 0) return new UnknownOutcomeError(error);
    const hasStored = this.#committed.some((statement) => this.#mayStore(statement));
    return hasStored ? new UnknownOutcomeError(error, PARTLY_COMMITTED) : error;
  }

  #mayStore(statement: Statement): boolean {
    const text = textOf(this.#client, statement);
    if (text === undefined) return true;
    // Each export that is given up loses its connection, and to suspect its functions would make a failure of each.
    return isCursor(this.#client, statement) ? looksLikeWrite(text) : mayWrite(text);
  }
}
