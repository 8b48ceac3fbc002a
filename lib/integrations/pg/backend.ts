import type { Socket } from 'node:net';
import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import {
  answerClosingCursors,
  isAnswered,
  isCursor,
  runningStatement,
  type Statement,
  unsentStatements,
} from './pg-internals.js';

/** As the server reports it after each statement: no transaction, an open one, or a failed one. */
type TransactionStatus = 'I' | 'T' | 'E';

const backends = new WeakMap<PoolClient, Backend>();

/**
 * @internal What is known of the server's end of one client, for as long as that lives. Once a borrower has released it,
 * it may be another's, and the first must not use it.
 */
export class Backend {
  readonly pool: Pool;
  readonly client: PoolClient;
  /** The server's IP address, read now because a closed socket no longer tells it. A Unix socket has none. */
  readonly address: string | undefined;
  /** The latest error from the server or the connection. */
  lastError: Error | undefined;
  /** The error that made the transaction fail. Those that follow it only say that it has failed. */
  transactionError: Error | undefined;
  /** Set whenever a statement finishes outside a transaction. */
  hasLeftTransaction = false;
  /** Set once `transaction` has sent its COMMIT, which no cancel request may follow. */
  hasSentCommit = false;
  #status: TransactionStatus = 'I';
  #state: 'open' | 'broken' | 'closed' = 'open';

  private constructor(pool: Pool, client: PoolClient) {
    this.pool = pool;
    this.client = client;
    this.address = (client.connection.stream as Socket).remoteAddress;
    // These go before pg's own listeners, so that all is up to date when a statement's callback runs.
    client.connection.prependListener('end', this.#onClosed);
    client.connection.prependListener('errorMessage', this.#onErrorMessage);
    client.connection.prependListener('readyForQuery', this.#onReady);
  }

  /** For a client that the pool has just handed out. */
  static take(pool: Pool, client: PoolClient): Backend {
    let backend = backends.get(client);
    if (!backend) {
      backend = new Backend(pool, client);
      backends.set(client, backend);
    }
    backend.hasSentCommit = false;
    // The pool listens for errors only while a client is idle, and one that nobody hears ends the process.
    client.on('error', backend.#onBroken);
    return backend;
  }

  get isLost(): boolean {
    return this.#state !== 'open';
  }

  /** Whether it is connected, and has nothing to do. */
  get isIdle(): boolean {
    return !this.isLost && isAnswered(this.client) && unsentStatements(this.client).length === 0;
  }

  get isRunning(): boolean {
    return runningStatement(this.client) !== undefined;
  }

  get isInTransaction(): boolean {
    return this.#status !== 'I';
  }

  get openCursor(): Statement | undefined {
    const statement = runningStatement(this.client);
    return statement && isCursor(this.client, statement) ? statement : undefined;
  }

  /** Also resolves when `ctx` is done, or after `ms`. */
  async untilIdleOrLost(ctx: Context, ms = Infinity): Promise<void> {
    if (this.isIdle || this.isLost) return;
    const limit = ctx.withTimeout(ms, { name: 'pg statement' });
    const stopWaiting = (): void => limit.cancel();
    const events = ['drain', 'error', 'end'] as const;
    for (const event of events) this.client.on(event, stopWaiting);
    await new Promise<void>((resolve) => limit.onDone(resolve));
    for (const event of events) this.client.off(event, stopWaiting);
  }

  /** Cuts the connection, and waits until it can report nothing more: the pool would emit a later error as its own. */
  async close(): Promise<void> {
    if (this.#state === 'closed') return;
    const { connection } = this.client;
    const closed = new Promise((resolve) => connection.once('end', resolve));
    connection.stream.destroy();
    await closed;
  }

  /** Gives the client to the pool, which drops it if it is lost. */
  release(): void {
    this.client.off('error', this.#onBroken);
    this.client.release(this.isLost);
  }

  readonly #onBroken = (error: Error): void => {
    if (this.#state === 'open') this.#state = 'broken';
    this.lastError = error;
  };

  readonly #onClosed = (): void => {
    if (this.#state === 'open') this.lastError = new Error('The connection to PostgreSQL was closed.');
    this.#state = 'closed';
    answerClosingCursors(this.client.connection);
  };

  readonly #onErrorMessage = (error: Error): void => {
    this.lastError = error;
    if (this.#status !== 'E') this.transactionError = error;
  };

  readonly #onReady = ({ status }: { status: TransactionStatus }): void => {
    this.#status = status;
    if (status === 'I') this.hasLeftTransaction = true;
  };
}
