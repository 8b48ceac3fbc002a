import type { Socket } from 'node:net';
import type { Pool, PoolClient } from 'pg';
import type { Context } from '../../index.js';
import { Conversation } from './conversation.js';
import {
  answerClosingCursors,
  isAnswered,
  isCursor,
  runningStatement,
  type Statement,
  unsentStatements,
} from './pg-internals.js';
import { withTimeLimit } from './time-limit.js';

const backends = new WeakMap<PoolClient, Backend>();

/**
 * @internal What is known of the server's end of one client, for as long as that lives. Once a borrower has released it,
 * it may be another's, and the first must not use it.
 */
export class Backend {
  readonly pool: Pool;
  readonly client: PoolClient;
  readonly conversation: Conversation;
  /** Where the connection leads, read now because a closed socket no longer tells it. A Unix socket has none. */
  readonly peer: { address: string; port: number } | undefined;
  /** The latest error from the server or the connection. */
  lastError: Error | undefined;
  /** The first error of a connection that has failed, or that the server has closed. */
  loss: Error | undefined;
  /** Set once `transaction` has sent its COMMIT, which no cancel request may follow. */
  hasSentCommit = false;
  /** Set once this side has begun to close the connection, so that its end is no failure of the server or the network. */
  hasHungUp = false;
  #state: 'open' | 'broken' | 'closed' = 'open';
  #onLoss: ((error: Error) => void) | undefined;
  /** Those who wait for a change of any of the above. */
  readonly #waiters = new Set<() => void>();

  private constructor(pool: Pool, client: PoolClient) {
    this.pool = pool;
    this.client = client;
    const { connection } = client;
    const { remoteAddress: address, remotePort: port } = connection.stream as Socket;
    this.peer = address === undefined || port === undefined ? undefined : { address, port };
    // These go before pg's own listeners, so that all is up to date when a statement's callback runs.
    connection.prependListener('end', this.#onClosed);
    connection.prependListener('errorMessage', (error: Error) => (this.lastError = error));
    this.conversation = new Conversation(client);
    connection.on('readyForQuery', this.wake);
    client.on('drain', this.wake);
  }

  /** For a client that the pool has just handed out. */
  static take(pool: Pool, client: PoolClient): Backend {
    let backend = backends.get(client);
    if (!backend) {
      backend = new Backend(pool, client);
      backends.set(client, backend);
    }
    backend.hasSentCommit = false;
    backend.conversation.transactionError = undefined;
    // The pool listens for errors only while a client is idle, and one that nobody hears ends the process.
    client.on('error', backend.#onBroken);
    return backend;
  }

  /** For the present borrower. A connection that this side closes is no loss. */
  onLoss(listener: (error: Error) => void): void {
    if (this.loss) listener(this.loss);
    else this.#onLoss = listener;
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
    return this.conversation.isInTransaction;
  }

  get openCursor(): Statement | undefined {
    const statement = runningStatement(this.client);
    return statement && isCursor(this.client, statement) ? statement : undefined;
  }

  /** Also resolves when `ctx` is done, or after `ms`. */
  untilIdleOrLost(ctx: Context, ms = Infinity): Promise<void> {
    return this.untilLostOr(() => this.isIdle, ctx, ms);
  }

  /** `isSo` is asked after each statement, and at each call of `wake`. */
  async untilLostOr(isSo: () => boolean, ctx: Context, ms: number): Promise<void> {
    if (this.isLost || isSo()) return;
    const limit = withTimeLimit(ctx, ms, 'pg statement');
    const check = (): void => {
      if (this.isLost || isSo()) limit.cancel();
    };
    this.#waiters.add(check);
    await new Promise<void>((resolve) => limit.onDone(resolve));
    this.#waiters.delete(check);
  }

  readonly wake = (): void => {
    for (const check of this.#waiters) check();
  };

  /** Sends nothing more, and drops what is left unread. The backend exits when it finds that no more will come. */
  hangUp(): void {
    this.hasHungUp = true;
    this.client.connection.stream.removeAllListeners('readable').resume().end();
  }

  /** Cuts the connection, and waits until it can report nothing more: the pool would emit a later error as its own. */
  async close(): Promise<void> {
    if (this.#state === 'closed') return;
    this.hasHungUp ||= !this.isLost;
    const { connection } = this.client;
    const closed = new Promise((resolve) => connection.once('end', resolve));
    // With this goodbye, neither the server nor a PgBouncer logs the end of the connection as unexpected.
    if (this.isIdle) void this.client.end();
    connection.stream.destroy();
    await closed;
  }

  /** Gives the client to the pool, which drops it if it is lost. */
  release(): void {
    this.#onLoss = undefined;
    this.conversation.witness = undefined;
    this.client.off('error', this.#onBroken);
    this.client.release(this.isLost);
    // From 3.10.1, pg-pool serves its queue only when `client.end` calls back. Early releases of pg 8 do that at this
    // event alone, even if it has passed.
    if (this.#state === 'closed') this.client.connection.emit('end');
  }

  readonly #onBroken = (error: Error): void => {
    if (this.#state === 'open') this.#state = 'broken';
    this.lastError = error;
    if (!this.hasHungUp && !this.loss) {
      this.loss = error;
      this.#onLoss?.(error);
    }
    this.wake();
  };

  readonly #onClosed = (): void => {
    if (this.#state === 'closed') return;
    if (this.#state === 'open') this.lastError = new Error('The connection to PostgreSQL was closed.');
    this.#state = 'closed';
    answerClosingCursors(this.client.connection);
    this.wake();
  };
}
