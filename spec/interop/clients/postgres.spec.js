import { expect } from 'chai';
import { endedBy, wait } from 'stoptree';
import { transaction } from 'stoptree/pg';
import { hasSettled, rejection } from '../../support/promises.js';
import { startOrdersDatabase } from './orders-database.js';
import { openClient, rowsOf } from './snippets.js';
import { until } from './until.js';

const PG_ROWS = rowsOf('pg-and-query-builders');
const [POSTGRES_JS] = rowsOf('postgresjs');

/** pg puts the rows in a result, and the others return them as an array. */
const rowsIn = (result) => [...(result.rows ?? result)];

describe('PostgreSQL clients', () => {
  let database;
  beforeEach(async () => (database = await startOrdersDatabase()));

  for (const row of [...PG_ROWS, POSTGRES_JS]) {
    it(`the manual's line for ${row.name} stops the statement in the server, and reuses the connection`, async () => {
      // With room for a second connection, postgres.js might open it while its cancel request is still closing.
      const { call, newContext } = await openClient(row, `${database.url}?max=1`);
      await database.lock();

      const cancelled = newContext();
      const failure = rejection(call(cancelled));
      const pid = await database.untilBlocked();
      cancelled.cancel();
      expect(await failure).to.equal(cancelled.err);
      await database.untilIdle(pid);

      // The lock is still held, so a statement that was sent now would never return.
      expect(await rejection(call(cancelled))).to.equal(cancelled.err);

      const drained = newContext();
      const result = call(drained);
      expect(await database.untilBlocked()).to.equal(pid);
      drained.drain();
      await database.unlock();
      expect(rowsIn(await result)).to.eql([{ id: 1 }]);

      await database.lock();
      // The deadline comes by a signal, so that it falls while the statement runs however slow the machine is.
      const clock = new AbortController();
      const limited = newContext({ signal: clock.signal });
      const timeout = rejection(call(limited));
      await database.untilBlocked();
      clock.abort(new DOMException('Too late.', 'TimeoutError'));
      expect(await timeout).to.equal(limited.err);
      expect(limited.err.code).to.equal('DEADLINE_EXCEEDED');
      await database.untilIdle(pid);
    });
  }

  it('the query builders share a transaction, which commits, and rolls back when it is cancelled', async () => {
    const names = ['pool', 'drizzle', 'orders', 'knex', 'kysely'];
    const { pool, drizzle, orders, knex, kysely, newContext } = await openClient(PG_ROWS[0], database.url, names);
    const storedIds = async () => (await database.rowsOf('select id from orders order by id')).map(({ id }) => id);
    const insertThree = (ctx, first) =>
      transaction(ctx, pool, async (_, client) => {
        await drizzle(client).insert(orders).values({ id: first });
        await knex('orders')
          .insert({ id: first + 1 })
          .connection(client);
        await kysely(client)
          .insertInto('orders')
          .values({ id: first + 2 })
          .execute();
        await kysely(client).selectFrom('gate').selectAll().execute();
      });
    await database.rowsOf('create table gate ()');

    await insertThree(newContext(), 2);
    expect(await storedIds()).to.eql([1, 2, 3, 4]);

    await database.lock('lock table gate');
    const ctx = newContext();
    const failure = rejection(insertThree(ctx, 5));
    const pid = await database.untilBlocked();
    ctx.cancel();
    expect(await failure).to.equal(ctx.err);
    await database.untilIdle(pid);
    expect(await storedIds()).to.eql([1, 2, 3, 4]);
  });

  it("keeps Knex from writing its SQL into the context's error, which other requests share", async () => {
    const { call, newContext } = await openClient(
      PG_ROWS.find(({ name }) => name === 'Knex'),
      database.url,
    );
    await database.lock();
    const ctx = newContext();
    const failure = rejection(call(ctx));
    await database.untilBlocked();
    ctx.cancel();
    expect(await failure).to.equal(ctx.err);
    expect(ctx.err.message).not.to.include('orders');
  });

  it('giving up on pool.query leaves the statement running, and its client out of the pool', async () => {
    const { pool, newContext } = await openClient(PG_ROWS[0], database.url, ['pool']);
    await database.lock();
    const ctx = newContext();
    const statement = pool.query('select * from orders');
    const failure = rejection(wait(ctx, statement));
    await database.untilBlocked();
    ctx.cancel();
    expect(await failure).to.equal(ctx.err);
    expect(pool).to.include({ totalCount: 1, idleCount: 0 });
    await database.unlock();
    expect((await statement).rows).to.eql([{ id: 1 }]);
  });

  describe('postgres.js', () => {
    it('rejects without the step with an error that endedBy recognises', async () => {
      const { sql, newContext } = await openClient(POSTGRES_JS, database.url, ['sql']);
      await database.lock();
      const ctx = newContext();
      const failure = rejection(sql`select * from orders`.signal(ctx.signal));
      await database.untilBlocked();
      ctx.cancel();
      expect(await failure).to.include({ code: '57014' });
      expect(endedBy(ctx, await failure)).to.equal(true);
    });

    it('does not cancel a transaction that has begun by the signal of sql.begin', async () => {
      const { sql, newContext } = await openClient(POSTGRES_JS, database.url, ['sql']);
      await database.lock();
      const ctx = newContext();
      const result = sql.begin((sql) => sql`insert into orders values (2)`).signal(ctx.signal);
      await database.untilBlocked();
      ctx.cancel();
      await database.unlock();
      await result;
      expect(await database.rowsOf('select * from orders where id = 2')).to.have.length(1);
    });

    it('goes back to waiting for a lock after a cancellation, without prepare: false', async () => {
      const setup = POSTGRES_JS.setup.replace('prepare: false', 'max: 1');
      const { call, newContext } = await openClient({ ...POSTGRES_JS, setup }, database.url);
      const waitingSince = async () =>
        (await database.rowsOf('select waitstart::text from pg_locks where not granted'))[0]?.waitstart;
      await call(newContext());
      await database.lock();
      const ctx = newContext();
      const failure = rejection(call(ctx));
      const first = await until(waitingSince);
      ctx.cancel();
      await until(async () => ((await waitingSince()) ?? first) !== first);
      expect(await hasSettled(failure)).to.equal(false);
      await database.unlock();
      expect(await failure).to.equal(ctx.err);
    });

    /** Cancels a call while the pool's only connection is busy with an earlier one. */
    async function cancelBehindAnother(options) {
      const setup = POSTGRES_JS.setup.replace('max_pipeline: 1', options);
      const { call, newContext } = await openClient({ ...POSTGRES_JS, setup }, database.url);
      await database.lock();
      const earlier = call(newContext());
      await database.untilBlocked();
      const ctx = newContext();
      const later = call(ctx).catch((error) => error);
      expect(await hasSettled(later)).to.equal(false);
      ctx.cancel();
      return { ctx, earlier, later };
    }

    it('gives up at once in a full pool with max_pipeline: 1', async () => {
      const { ctx, earlier, later } = await cancelBehindAnother('$&, max: 1');
      expect(await hasSettled(later)).to.equal(true);
      expect(await later).to.equal(ctx.err);
      await database.unlock();
      expect(rowsIn(await earlier)).to.eql([{ id: 1 }]);
    });

    it("fails another caller's statement in a full pool without it", async () => {
      const { earlier, later } = await cancelBehindAnother('max: 1, cancel_timeout: 0.5');
      const failure = rejection(earlier);
      expect(await hasSettled(later)).to.equal(false);
      expect(await failure).to.include({ code: 'CONNECTION_DESTROYED' });
    });
  });
});
