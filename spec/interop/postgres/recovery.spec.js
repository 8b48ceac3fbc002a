import { expect } from 'chai';
import { background, sleep } from 'stoptree';
import { query, transaction, withClient } from 'stoptree/pg';
import { deferred, hasSettled, rejection } from '../../support/promises.js';
import { backendOf, ENDLESS, insert, newContext, useDatabase } from './database.js';
import { startRelay } from './relay.js';

describe('after an error', () => {
  const database = useDatabase();
  let pool;
  beforeEach(async () => {
    pool = database.pool();
    await database.rows('DROP TABLE IF EXISTS orders; CREATE TABLE orders (id int)');
  });

  async function failuresInFive(run) {
    const codes = [];
    for (let n = 0; n < 5; n++) await run().catch((error) => codes.push(error.code));
    return codes;
  }

  const bare = (statement) => pool.query({ ...statement });
  const own = (statement) => query(background, pool, statement);
  const lending = (lend) => (statement) => lend(background, pool, (_, client) => client.query({ ...statement }));
  const STALE = {
    'a migration': {
      statement: { name: 'list', text: 'SELECT * FROM orders' },
      change: () => database.rows('ALTER TABLE orders ADD COLUMN note text'),
      code: '0A000',
    },
    'a failover': {
      statement: { text: 'INSERT INTO orders VALUES (1)' },
      change: () => pool.query('SET default_transaction_read_only = on'),
      code: '25006',
    },
  };
  const CALLS = { 'pool.query': bare, query: own, withClient: lending(withClient), transaction: lending(transaction) };
  for (const [what, { statement, change, code }] of Object.entries(STALE)) {
    for (const [name, run] of Object.entries(CALLS)) {
      it(`of ${what}, ${name} fails once`, async () => {
        await run(statement);
        await change();
        expect(await failuresInFive(() => run(statement))).to.deep.equal([code]);
      });
    }
  }

  for (const [name, run] of Object.entries({ 'pool.query': bare, query: own })) {
    it(`of a prepared statement whose column has been widened, ${name} fails once`, async () => {
      const statement = { name: 'add', text: 'INSERT INTO orders VALUES ($1)' };
      await run({ ...statement, values: [1] });
      await database.rows('ALTER TABLE orders ALTER id TYPE bigint');
      expect(await failuresInFive(() => run({ ...statement, values: [2 ** 40] }))).to.deep.equal(['22003']);
    });
  }

  const KEEPS = {
    'a broken constraint': [`INSERT INTO notes VALUES ('a'), ('a')`, true],
    'a missing table': ['SELECT FROM missing', false],
    "the server's own timeout": [`SET LOCAL statement_timeout = 1; ${ENDLESS}`, false],
    'a bad value behind a lock that outlasts it': ['SELECT pg_advisory_lock(5); SELECT 1 / 0', false],
  };
  for (const [what, [text, isKept]] of Object.entries(KEEPS)) {
    it(`of ${what}, query ${isKept ? 'keeps' : 'drops'} its client`, async () => {
      const pid = await backendOf(pool);
      await rejection(query(background, pool, text));
      expect((await backendOf(pool)) === pid).to.equal(isKept);
    });
  }

  it('of a cancellation, query drops a client that may hold a lock', async () => {
    const ctx = newContext();
    const call = query(ctx, pool, `SELECT pg_advisory_lock(5); ${ENDLESS}`);
    await database.untilAsleep();
    ctx.cancel();
    expect(await rejection(call)).to.equal(ctx.err);
    expect(pool.totalCount).to.equal(0);
  });

  it("of the program's own, transaction keeps its client", async () => {
    const pid = await backendOf(pool);
    await withClient(background, pool, (_, client) => rejection(client.query('EXECUTE missing')));
    await rejection(transaction(background, pool, () => Promise.reject(new Error('use failed'))));
    await rejection(transaction(background, pool, (_, client) => client.query(`DO $$ BEGIN RAISE 'no'; END $$`)));
    expect(await backendOf(pool)).to.equal(pid);
  });
});

describe('the context of use', () => {
  const database = useDatabase();

  for (const [name, lend] of Object.entries({ withClient, transaction })) {
    for (const [code, lose] of Object.entries({
      '57P01': () => database.terminateClients(),
      ECONNRESET: (relay) => relay.cut(),
    })) {
      it(`ends in ${name} when the connection is lost by ${code}, which the call rejects with`, async () => {
        const [ctx, relay, lent] = [newContext(), await startRelay(database.postgres), deferred()];
        const pool = database.pool(relay.config);
        const use = (own) => (lent.resolve(own), sleep(own, Infinity));
        const call = rejection(lend(ctx, pool, use));
        const own = await lent.promise;
        await lose(relay);
        expect(await call)
          .to.include({ code })
          .and.equal(own.err.cause);
        expect([ctx.err, pool.totalCount]).to.deep.equal([undefined, 0]);
      });
    }
  }

  it('ends when the connection is given up, for a timed-out statement that cannot be cancelled', async () => {
    const relay = await startRelay(database.postgres);
    const call = withClient(background, database.pool({ ...relay.config, query_timeout: 500 }), async (own, client) => {
      relay.refuseConnections();
      await rejection(client.query(ENDLESS));
      await sleep(own, Infinity);
    });
    expect((await rejection(call)).message).to.include('did not take the cancel request');
  });

  it('leaves use its result and its own error after such a loss', async () => {
    const [pool, failure] = [database.pool(), new Error('use failed')];
    const afterLoss = (end) =>
      withClient(background, pool, async (own, client) => {
        await client.query(insert(String(end)));
        await Promise.all([own.done, database.terminateClients()]);
        return end();
      });
    const [returning, throwing] = [() => 'stored', () => Promise.reject(failure)];
    expect(await afterLoss(returning)).to.equal('stored');
    expect(await rejection(afterLoss(throwing))).to.equal(failure);
  });

  it('goes on when use ends the client itself, and is released with the call', async () => {
    const own = await withClient(background, database.pool(), async (own, client) => {
      await client.end();
      expect(await hasSettled(own.done)).to.equal(false);
      return own;
    });
    expect(own.err.code).to.equal('CANCELLED');
  });
});
