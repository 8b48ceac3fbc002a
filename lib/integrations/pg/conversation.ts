import type { PoolClient } from 'pg';
import { patch } from '../../base/patch.js';
import { isCursor, runningStatement, sentStatements, type Statement, textOf } from './pg-internals.js';
import { endsTransaction } from './sql-text.js';

/** As the server reports it after each statement: no transaction, an open one, or a failed one. */
type TransactionStatus = 'I' | 'T' | 'E';

/** @internal Is told what became of the statements that could commit, before pg tells whoever sent them. */
export interface Witness {
  /** The server has run a command of the statement, other than one that ends a transaction. */
  onWork(statement: Statement): void;
  onCommitted(statement: Statement): void;
  /** The server has answered with an error, and has stayed to take the next statement. */
  onRefused(statement: Statement, wasInTransaction: boolean): void;
  /** The connection has ended first. An error is no answer by itself: a backend can be terminated just after a commit. */
  onUnanswered(statement: Statement): void;
}

/** @internal Follows the messages on one client's connection, and derives from them how each statement has ended. */
export class Conversation {
  witness: Witness | undefined;
  /** How many statements have ended with no error. */
  successes = 0;
  /** Set whenever a transaction ends, except by `COMMIT AND CHAIN` or `COMMIT; BEGIN`, which lose nothing. */
  hasLeftTransaction = false;
  /** The error that made the transaction fail. Those that follow it only say that it has failed. */
  transactionError: Error | undefined;
  /** The statement that has just got an error. pg has let go of it, and the server has yet to say that it is ready. */
  failing: Statement | undefined;
  readonly #client: PoolClient;
  #status: TransactionStatus = 'I';
  /** Whether the present statement has done something that its end commits, if that is outside a transaction. */
  #hasWorked = false;
  /** Whether the present statement has sent Sync, which is what commits one that has values or a cursor. */
  #hasSynced = false;
  #isSyncBarred = false;
  #syncs = 0;

  constructor(client: PoolClient) {
    this.#client = client;
    const { connection } = client;
    connection.prependListener('commandComplete', this.#onCompleted);
    connection.prependListener('portalSuspended', () => (this.#hasWorked = true));
    connection.prependListener('errorMessage', this.#onErrorMessage);
    connection.prependListener('readyForQuery', this.#onReady);
    connection.prependListener('error', this.#onEnd);
    connection.prependListener('end', this.#onEnd);
    patch(connection, 'sync', (sync) => {
      if (this.#isSyncBarred) return;
      this.#hasSynced ||= !this.failing;
      this.#syncs++;
      sync();
    });
    patch(connection, 'bind', (bind, args) => {
      try {
        bind(...args);
      } catch (error) {
        this.#syncUnlessPgDoes();
        throw error;
      }
    });
  }

  get isInTransaction(): boolean {
    return this.#status !== 'I';
  }

  /** For a connection that will be closed. Closing a cursor would otherwise commit it, with most of its rows unread. */
  barSync(): void {
    this.#isSyncBarred = true;
  }

  /** Whether a statement that has been sent would be committed if it succeeded. */
  wouldCommit(statement: Statement): boolean {
    return !this.isInTransaction || this.#endsTransaction(statement);
  }

  /**
   * pg sends no Sync after the error of a statement with the `rows` option, nor before 8.22 after a value that it cannot
   * serialise. It then waits for an answer for ever.
   */
  #syncUnlessPgDoes(): void {
    const earlierSyncs = this.#syncs;
    process.nextTick(() => {
      if (this.witness && this.#syncs === earlierSyncs) this.#client.connection.sync();
    });
  }

  readonly #onCompleted = ({ text: tag }: { text: string }): void => {
    this.#hasWorked = tag !== 'ROLLBACK';
    const statement = runningStatement(this.#client);
    if (!statement) return;
    // A prepared transaction is not committed yet, but no rollback of this connection undoes it.
    if (tag === 'COMMIT' || tag === 'PREPARE TRANSACTION') this.witness?.onCommitted(statement);
    else if (tag !== 'ROLLBACK') this.witness?.onWork(statement);
    // The status does not show an end that a new transaction follows, and a savepoint's rollback has the same tag.
    if (tag === 'PREPARE TRANSACTION' || (tag === 'ROLLBACK' && this.#endsTransaction(statement))) {
      this.hasLeftTransaction = true;
    }
  };

  readonly #onErrorMessage = (error: Error): void => {
    this.failing ??= runningStatement(this.#client);
    if (this.failing?.rows && !this.#hasSynced && !isCursor(this.#client, this.failing)) this.#syncUnlessPgDoes();
    if (this.#status !== 'E') this.transactionError = error;
  };

  readonly #onReady = ({ status }: { status: TransactionStatus }): void => {
    const statement = runningStatement(this.#client);
    if (this.failing) {
      this.witness?.onRefused(this.failing, this.isInTransaction);
    } else {
      this.successes++;
      if (statement && status === 'I' && this.#hasWorked) this.witness?.onCommitted(statement);
    }
    this.#status = status;
    if (status === 'I') this.hasLeftTransaction = true;
    this.failing = undefined;
    this.#hasWorked = false;
    this.#hasSynced = false;
  };

  readonly #onEnd = (): void => {
    const statements = sentStatements(this.#client);
    if (this.failing) statements.unshift(this.failing);
    this.failing = undefined;
    let isInTransaction = this.isInTransaction;
    for (const statement of statements) {
      isInTransaction &&= !this.#endsTransaction(statement);
      if (!isInTransaction && this.#couldFinish(statement)) this.witness?.onUnanswered(statement);
    }
  };

  #endsTransaction(statement: Statement): boolean {
    return endsTransaction(textOf(this.#client, statement) ?? '');
  }

  /** Whether the server was sent all that it needs. A cursor waits for a Sync, and a COPY FROM for the end of its data. */
  #couldFinish(statement: Statement): boolean {
    if (!isCursor(this.#client, statement)) return true;
    const isCopy = /\bstd(?:in|out)\b/i.test(textOf(this.#client, statement) ?? '');
    return isCopy ? statement.writableEnded !== false : this.#hasSynced;
  }
}
