import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import pg from 'pg';
import { background } from 'stoptree';
import { afterSpec, forAllSpecs } from '../../support/teardown.js';
import { startPostgres } from './servers.js';

/** It outlasts any spec, so only a cancellation ends it. */
export const ENDLESS = 'SELECT pg_sleep(600)';

export const GATE = 'pg_advisory_xact_lock(1)';

const OTHER_CLIENTS = `FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`;

/** A context that is released after the spec. */
export function newContext() {
  const ctx = background.withCancel();
  afterSpec(() => ctx.cancel());
  return ctx;
}

/** Polls, since PostgreSQL announces no change of what its backends do. */
export async function until(isSo) {
  const deadline = performance.now() + 30_000;
  while (!(await isSo())) {
    if (performance.now() > deadline) throw new Error(`It never came to ${isSo}`);
    await delay(2);
  }
}

/**
 * One PostgreSQL for the specs of this `describe`, watched over a connection of its own. Each spec finds the table `notes`
 * empty. `options` are those of `startPostgres`.
 */
export function useDatabase(options) {
  let observer;
  const rows = async (text, values) => (await observer.query(text, values)).rows;

  const database = {
    /** What `startPostgres` gave. */
    postgres: undefined,
    rows,
    notes: async () => (await rows('SELECT note FROM notes ORDER BY note')).map((row) => row.note),
    /** The latest statement of each backend that is running it, or is in a transaction. */
    busy: async () => (await rows(`SELECT query ${OTHER_CLIENTS} AND state <> 'idle'`)).map((row) => row.query),
    untilAsleep: (count = 1) =>
      until(async () => (await rows(`SELECT ${OTHER_CLIENTS} AND wait_event = 'PgSleep'`)).length >= count),
    untilQuiet: () => until(async () => (await database.busy()).length === 0),
    terminateClients: () => rows(`SELECT pg_terminate_backend(pid, 30000) ${OTHER_CLIENTS}`),

    /** Takes a lock until the result is called or the spec ends. `GATE` in a statement waits for it. */
    async closeGate() {
      const open = () => rows('SELECT pg_advisory_unlock_all()');
      await rows('SELECT pg_advisory_lock(1)');
      afterSpec(open);
      return open;
    },
    untilAtGate: () =>
      until(async () => (await rows(`SELECT ${OTHER_CLIENTS} AND wait_event = 'advisory'`)).length > 0),

    /** Ends `ctx` while a statement is at the gate, and lets that finish before `relay` passes the cancel request on. */
    async outrunCancel(ctx, relay, openGate) {
      await database.untilAtGate();
      relay.hold('cancels');
      ctx.cancel();
      await openGate();
      await database.untilQuiet();
      relay.pass('cancels');
    },

    /** Of one client by default, so that each borrower gets the one before's. An 'error' event of it fails the spec. */
    pool(config) {
      const pool = new pg.Pool({ ...database.postgres.config, max: 1, ...config });
      let connections = 0;
      // Early releases of pg-pool emit 'remove' before the connection has closed.
      pool.on('connect', (client) => {
        connections++;
        client.once('end', () => connections--);
      });
      // It ends only once every client is back.
      afterSpec(async () => {
        if (!pool.ending) void pool.end();
        await until(() => pool.ended && connections === 0);
      });
      return pool;
    },
  };

  forAllSpecs(async () => {
    database.postgres = await startPostgres(options);
    observer = new pg.Client(database.postgres.config);
    await observer.connect();
    afterSpec(() => observer.end());
    await rows('CREATE TABLE notes (note text PRIMARY KEY)');
  });
  beforeEach(async () => {
    await database.terminateClients();
    await rows('DELETE FROM notes');
  });
  return database;
}

export function insert(note) {
  return { text: 'INSERT INTO notes VALUES ($1)', values: [note] };
}

export function blockEventLoop(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export async function backendOf(poolOrClient) {
  return (await poolOrClient.query('SELECT pg_backend_pid() AS pid')).rows[0].pid;
}

/** Every client is back, and the next borrower finds no transaction and is not cancelled. */
export async function expectInOrder(pool) {
  expect({ idle: pool.idleCount, waiting: pool.waitingCount }).to.deep.equal({ idle: pool.totalCount, waiting: 0 });
  const { rows } = await pool.query('SELECT now() = statement_timestamp() AS "isFresh", pg_sleep(0.02)');
  expect(rows[0].isFresh).to.equal(true);
}
