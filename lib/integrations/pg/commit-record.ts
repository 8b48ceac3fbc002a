import { isInstance } from '../../base/failures.js';
import { background, type Context } from '../../index.js';
import { Commits } from '../../work/commits.js';
import type { Backend } from './backend.js';
import type { Witness } from './conversation.js';
import { isQueryCanceled } from './error-codes.js';
import { isCursor, sentStatements, type Statement, textOf } from './pg-internals.js';
import { whyGivenUp } from './given-up.js';
import { commitsInside, looksLikeWrite, mayCommitInside, mayWrite } from './sql-text.js';
import { UnknownOutcomeError } from './unknown-outcome.js';

/** How long the message that follows an error is awaited. The server sends it at once. */
const NEXT_MESSAGE_LIMIT = 2000;

const PARTLY_COMMITTED =
  "The call failed after some of its work had been committed, as by a COMMIT or a builder's own transaction inside " +
  '`use`, or by a statement that finished although it was given up.';

function afterCommit(end: unknown): Error {
  return new UnknownOutcomeError(end, 'The context has ended, but every task has returned, and work was committed.');
}

/**
 * @internal What one call has committed, or may have. Any error but an UnknownOutcomeError tells the caller that nothing
 * was stored, so each passes through here. A statement's text is read only when an answer depends on it.
 */
export class CommitRecord implements Witness {
  /** Set once `use` has thrown, and so hears of no more results. */
  hasUseFailed = false;
  readonly #backend: Backend;
  readonly #isAtomic: boolean;
  /** Until it has been told of this call's commit. */
  #commitsAbove: Commits | undefined;
  #latestAtWork: Statement | undefined;
  #hasWritten = false;
  #latestCommitted: Statement | undefined;
  /** Those that were committed, and of which the caller would not learn if the call failed. */
  readonly #committed: Statement[] = [];
  readonly #inDoubt: Statement[] = [];
  /** The error that `use` got for a timed-out statement whose end was still to come. */
  #provisional: UnknownOutcomeError | undefined;

  constructor(ctx: Context, backend: Backend, isAtomic: boolean) {
    this.#backend = backend;
    this.#isAtomic = isAtomic;
    this.#commitsAbove = Commits.above(ctx);
  }

  get hasCommitted(): boolean {
    return this.#latestCommitted !== undefined;
  }

  onWork(statement: Statement): void {
    if (!this.#commitsAbove || statement === this.#latestAtWork) return;
    this.#latestAtWork = statement;
    this.#hasWritten ||= this.#mayStore(statement);
  }

  onCommitted(statement: Statement): void {
    this.#latestCommitted = statement;
    const isUnheard = this.hasUseFailed || statement.destroyed === true || whyGivenUp(statement) !== undefined;
    if (this.#isAtomic || isUnheard) this.#committed.push(statement);
    if (!this.#hasWritten) return;
    this.#commitsAbove?.add(afterCommit);
    this.#commitsAbove = undefined;
  }

  onRefused(statement: Statement, wasInTransaction: boolean): void {
    if (statement === this.#latestCommitted) this.#committed.push(statement);
    if (wasInTransaction) return;
    const error = this.#backend.lastError!;
    const text = textOf(this.#backend.client, statement) ?? '';
    if (!mayCommitInside(text)) return;
    if (isQueryCanceled(error) || commitsInside(text)) this.#inDoubt.push(statement);
    // Programs tell a procedure's own errors by their codes, so the doubt goes into the cause, where the task functions see it.
    else error.cause = new UnknownOutcomeError(undefined, 'The statement may have committed part of its work first.');
  }

  onUnanswered(statement: Statement): void {
    // Giving up an export closes its connection. If its functions counted then, that would seldom give `ctx.err`.
    if (this.#mayStore(statement, { trustsCursors: this.#backend.hasHungUp })) this.#inDoubt.push(statement);
  }

  /** For the promise of one statement. After an error, a write waits to see whether the server stays or goes. */
  failStatement(statement: Statement, error: unknown): Promise<never> {
    const { conversation } = this.#backend;
    const isDecided = (): boolean => conversation.failing !== statement;
    const fail = (): never => {
      throw this.#errorOfStatement(statement, error);
    };
    if (isDecided() || !conversation.wouldCommit(statement) || !this.#mayStore(statement)) return fail();
    return this.#backend.untilLostOr(isDecided, background, NEXT_MESSAGE_LIMIT).then(fail);
  }

  /** For when nothing runs any more. */
  errorOfCall(thrown: unknown, { isContextDone }: { isContextDone: boolean }): unknown {
    const latest = this.#latestCommitted;
    // A stream ends some time after its commit, and a pipeline whose context ends meanwhile never learns of that.
    if (isContextDone && latest && isCursor(this.#backend.client, latest)) this.#committed.push(latest);
    const error = this.#provisional && thrown === this.#provisional ? this.#provisional.cause : thrown;
    if (isInstance(error, UnknownOutcomeError)) return error;
    if (this.#inDoubt.length > 0) return new UnknownOutcomeError(error);
    const hasStored = this.#committed.some((statement) => this.#mayStore(statement));
    return hasStored ? new UnknownOutcomeError(error, PARTLY_COMMITTED) : error;
  }

  #errorOfStatement(statement: Statement, error: unknown): unknown {
    const { client, conversation } = this.#backend;
    if (this.#inDoubt.includes(statement)) return new UnknownOutcomeError(error);
    if (!this.#mayStore(statement)) return error;
    const wasCommitted = statement === this.#latestCommitted || this.#committed.includes(statement);
    if (wasCommitted) return new UnknownOutcomeError(error, PARTLY_COMMITTED);
    const runsOn = whyGivenUp(statement) !== undefined && sentStatements(client).includes(statement);
    if (!runsOn || !conversation.wouldCommit(statement)) return error;
    this.#provisional = new UnknownOutcomeError(error);
    return this.#provisional;
  }

  /** With `trustsCursors`, the functions that a cursor or a COPY calls are taken to write nothing. */
  #mayStore(statement: Statement, { trustsCursors = true } = {}): boolean {
    const { client } = this.#backend;
    const text = textOf(client, statement);
    if (text === undefined) return true;
    return trustsCursors && isCursor(client, statement) ? looksLikeWrite(text) : mayWrite(text);
  }
}
