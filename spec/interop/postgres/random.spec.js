// SEED in the environment chooses other calls, moments and faults. How they fall together is up to the scheduler.
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { background } from 'stoptree';
import { query, transaction, UnknownOutcomeError, withClient } from 'stoptree/pg';
import { turn } from '../../support/promises.js';
import { blockEventLoop, expectInOrder, until, useDatabase } from './database.js';
import { startRelay } from './relay.js';
import { startPgBouncer } from './servers.js';
import { WRAPPERS } from './wrappers.js';

const SEED = Number(process.env.SEED ?? 1);
const CLIENTS = 6;
const IMPATIENT_CALLERS = 6;
const PATIENT_CALLERS = 2;

const FRACTIONS = fc.sample(fc.noBias(fc.nat(9999)), { seed: SEED, numRuns: 100_003 }).map((n) => n / 10_000);
let drawn = 0;
const random = () => FRACTIONS[drawn++ % FRACTIONS.length];
const pick = (choices) => choices[Math.floor(random() * choices.length)];

/** It takes about as long as a cancel request, so that requests come early, in time and late. */
const slowInsert = (note) => ({
  text: 'INSERT INTO notes SELECT $1 FROM pg_sleep($2)',
  values: [note, random() * 0.004],
});

const CALLS = [
  (ctx, pool, note) => query(ctx, pool, slowInsert(note)),
  (ctx, pool, note) => withClient(ctx, pool, (ctx, client) => client.query(slowInsert(note))),
  (ctx, pool, note) => transaction(ctx, pool, (ctx, client) => client.query(slowInsert(note))),
];

const USE_FAILED = new Error('use failed');
const FAILURE = () => Promise.reject(USE_FAILED);
const inTransaction =
  (...steps) =>
  (ctx, pool, note) =>
    transaction(ctx, pool, async (_, client) => {
      for (const each of steps) await (typeof each === 'string' ? client.query(each) : each(client, note));
    });
const store = (client, note) => client.query(slowInsert(note));

/** These end the transaction themselves, fail, or hide their write. */
const ODD_CALLS = [
  inTransaction(store, FAILURE),
  inTransaction(store, 'COMMIT', FAILURE),
  inTransaction(store, 'COMMIT AND CHAIN', 'SELECT pg_sleep(0.002)'),
  inTransaction(store, 'ROLLBACK; BEGIN'),
  inTransaction('ROLLBACK', store),
  inTransaction(store, 'SAVEPOINT s', 'ROLLBACK TO s'),
  (ctx, pool, note) => query(ctx, pool, 'SELECT store($1), pg_sleep(0.002)', [note]),
  (ctx, pool, note) => query(ctx, pool, `BEGIN; SELECT store('${note}'); COMMIT; SELECT pg_sleep(0.002)`),
];

async function randomMoment() {
  if (random() < 0.7) return delay(random() * 8);
  for (let turns = random() * 10; turns > 1; turns--) await turn();
}

describe('cancellations at random moments', function () {
  // The server starts a process for each cancel request, which is slow on a loaded machine.
  this.timeout(600_000);
  const database = useDatabase();
  beforeEach(() => (drawn = 0));

  async function cancelAtRandom(pool, count) {
    const seen = { cancellations: 0, rejected: 0, finishedAnyway: 0, patient: 0 };
    const acknowledged = [];
    const failures = [];
    let calls = 0;
    const isOver = () => seen.cancellations >= count || failures.length > 0;

    async function impatient() {
      const [ctx, number] = [background.withCancel(), calls++];
      let isPending = true;
      const call = CALLS[number % CALLS.length](ctx, pool, `${number}`).then(
        () => {
          acknowledged.push(`${number}`);
          if (ctx.err) seen.finishedAnyway++;
        },
        (error) => (error === ctx.err ? seen.rejected++ : failures.push(error)),
      );
      void call.then(() => (isPending = false));
      await randomMoment();
      if (isPending) seen.cancellations++;
      ctx.cancel();
      await call;
    }

    const patient = () =>
      query(background, pool, 'SELECT pg_sleep(0.003)').then(
        () => seen.patient++,
        (error) => failures.push(error),
      );

    const callers = [...Array(IMPATIENT_CALLERS).fill(impatient), ...Array(PATIENT_CALLERS).fill(patient)];
    await Promise.all(
      callers.map(async (call) => {
        while (!isOver()) await call();
      }),
    );

    expect(failures).to.deep.equal([]);
    // Each kind of race must have happened, or the run shows nothing.
    for (const name of ['rejected', 'finishedAnyway', 'patient']) expect(seen[name], name).to.be.above(count / 200);
    expect(await database.busy()).to.deep.equal([]);
    expect((await database.notes()).sort()).to.deep.equal(acknowledged.sort());
    await until(() => pool.idleCount === pool.totalCount);
    await expectInOrder(pool);
  }

  it('of 10,000, none hits another statement, loses a client or misreports what was stored', async () => {
    const pool = database.pool({ max: CLIENTS, idleTimeoutMillis: 0 });
    let discarded = 0;
    pool.on('remove', () => discarded++);
    await cancelAtRandom(pool, 10_000);
    // None is discarded unless the whole machine stalls for two seconds.
    expect(discarded).to.be.at.most(2 * CLIENTS);
    const clients = await Promise.all(Array.from({ length: CLIENTS }, () => pool.connect()));
    for (const client of clients) client.release();
  });

  it('nor of 2,000 through a PgBouncer that shares fewer backends among the clients', async () => {
    const bouncer = await startPgBouncer(database.postgres, { settings: { default_pool_size: CLIENTS / 2 } });
    await cancelAtRandom(database.pool({ ...bouncer.config, max: CLIENTS }), 2000);
  });

  it('among killed backends, cut connections and a blocked event loop, each of 3,000 calls tells what it stored', async () => {
    await database.rows(`CREATE FUNCTION store(text) RETURNS void LANGUAGE sql AS 'INSERT INTO notes VALUES ($1)'`);
    const relay = await startRelay(database.postgres);
    const pool = database.pool({ ...relay.config, max: CLIENTS, application_name: 'random' }).on('error', () => {});
    // A step logs the error of a lost connection when it rejects with ctx.err.
    sinon.stub(console, 'error');
    const told = { committed: [], unknown: [], 'ctx.err': [], "use's error": [], 'another error': [] };
    let calls = 0;

    function meaningOf(error, ctx) {
      // `any` has no other way to say that its one task has failed.
      if (error instanceof AggregateError) return meaningOf(error.errors[0], ctx);
      if (error instanceof UnknownOutcomeError) return 'unknown';
      if (error === ctx.err) return 'ctx.err';
      return error === USE_FAILED ? "use's error" : 'another error';
    }

    async function call() {
      const [note, save, wrap] = [`${calls++}`, pick(pick([CALLS, ODD_CALLS])), pick(Object.values(WRAPPERS))];
      const ctx = background.withTimeout(pick([1, 10, 30, 60_000]));
      if (random() < 0.3) void randomMoment().then(() => ctx.cancel());
      const outcome = wrap(ctx, (own) => save(own, pool, note)).then(
        () => 'committed',
        (error) => meaningOf(error, ctx),
      );
      told[await outcome].push(note);
      ctx.cancel();
    }

    const FAULTS = [
      () =>
        database.rows(
          `SELECT pg_terminate_backend(pid) FROM (
            SELECT pid FROM pg_stat_activity WHERE application_name = 'random' ORDER BY pid OFFSET $1 LIMIT 1) AS chosen`,
          [Math.floor(random() * CLIENTS)],
        ),
      () => relay.cutOne(random()),
      () => blockEventLoop(random() * 20),
    ];
    const repeating = async (action) => {
      while (calls < 3000) await action();
    };
    let hasBlockedLong = false;
    async function fault() {
      await delay(random() * 20);
      await pick(FAULTS)();
      if (calls < 1000 || hasBlockedLong) return;
      hasBlockedLong = true;
      blockEventLoop(2100);
    }
    await Promise.all([fault, ...Array(CLIENTS + 2).fill(call)].map(repeating));

    await database.untilQuiet();
    const stored = new Set(await database.notes());
    const { committed, unknown, ...failed } = told;
    expect(
      committed.filter((note) => !stored.has(note)),
      'results with no row',
    ).to.deep.equal([]);
    for (const [error, notes] of Object.entries(failed)) {
      expect(
        notes.filter((note) => stored.has(note)),
        `rows behind ${error}`,
      ).to.deep.equal([]);
    }
    // Each outcome must have come about, and an unknown one both ways, or the run shows nothing.
    for (const [outcome, notes] of Object.entries(told)) expect(notes.length, outcome).to.be.above(5);
    expect(new Set(unknown.map((note) => stored.has(note))).size).to.equal(2);
    await until(() => pool.idleCount === pool.totalCount && pool.waitingCount === 0);
  });
});
