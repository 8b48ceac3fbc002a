import { expect } from 'chai';
import { background } from 'stoptree';
import { query, withClient } from 'stoptree/pg';
import { hasSettled, rejection } from '../../support/promises.js';
import { startProgram } from '../../support/program.js';
import { isAtLeast } from '../../support/versions.js';
import { backendOf, ENDLESS, expectInOrder, insert, newContext, until, useDatabase } from './database.js';
import { startRelay } from './relay.js';

/** The stated two seconds, and room for a loaded machine. */
const WITHIN_THE_BOUND = 10_000;

describe('cancelling a statement', () => {
  const database = useDatabase();

  async function relayedPool(config) {
    const relay = await startRelay(database.postgres);
    const pool = database.pool({ ...relay.config, ...config });
    return { relay, pool, pid: await backendOf(pool), ctx: newContext() };
  }

  it('needs no request when the context outlasts it, or when it fails by itself', async () => {
    const { relay, pool, pid, ctx } = await relayedPool();
    expect((await query(ctx, pool, 'SELECT $1::int AS n', [7])).rows).to.deep.equal([{ n: 7 }]);
    expect(await rejection(query(ctx, pool, 'SELECT 1 / 0'))).to.include({ code: '22012' });
    ctx.cancel();
    expect(await backendOf(pool)).to.equal(pid);
    expect(relay.opened.cancels).to.equal(0);
  });

  it('happens at a deadline', async () => {
    const { relay, pool, ctx } = await relayedPool();
    expect(await rejection(query(ctx.withTimeout(500), pool, ENDLESS))).to.include({ code: 'DEADLINE_EXCEEDED' });
    expect(relay.opened.cancels).to.be.above(0);
    expect(await database.busy()).to.deep.equal([]);
  });

  it('does not happen at a drain', async () => {
    const ctx = newContext();
    const result = await withClient(ctx, database.pool(), async (_, client) => {
      const statement = client.query('SELECT pg_sleep(0.1)');
      ctx.drain();
      await statement;
      return client.query('SELECT 1');
    });
    expect(result.rowCount).to.equal(1);
  });

  it('repeats a request that overtook the statement', async () => {
    const { relay, pool, pid, ctx } = await relayedPool();
    relay.hold('statements');
    const failure = rejection(query(ctx, pool, ENDLESS));
    await until(() => relay.isHolding('statements'));
    ctx.cancel();
    await until(() => relay.opened.cancels > 1);
    relay.pass('statements');
    expect(await failure).to.equal(ctx.err);
    expect(await database.busy()).to.deep.equal([]);
    expect(await backendOf(pool)).to.equal(pid);
  });

  it('keeps the client from the next borrower until a late request has arrived, and returns the result', async () => {
    const { relay, pool, ctx } = await relayedPool();
    relay.hold('statements', 'cancels');
    const first = query(ctx, pool, insert('done'));
    await until(() => relay.isHolding('statements'));
    const next = pool.query('SELECT pg_sleep(0.3)');
    ctx.cancel();
    await until(() => relay.isHolding('cancels'));
    relay.pass('statements');
    await until(async () => (await database.notes()).length === 1);
    await database.rows('SELECT pg_sleep(0.1)');
    relay.pass('cancels');
    expect(await first).to.include({ rowCount: 1 });
    expect(await next).to.include({ rowCount: 1 });
  });

  it('discards the client if its request may still be on the way', async () => {
    const { relay, pool, pid, ctx } = await relayedPool();
    relay.hold('statements', 'cancels');
    const result = query(ctx, pool, insert('done'));
    await until(() => relay.isHolding('statements'));
    ctx.cancel();
    relay.pass('statements');
    expect(await result).to.include({ rowCount: 1 });
    expect(await backendOf(pool)).not.to.equal(pid);
  });

  const FAULTS = {
    'the server is silent': (relay) => relay.hold('statements', 'cancels'),
    'the server takes no more connections': (relay) => relay.refuseConnections(),
  };
  for (const [fault, begin] of Object.entries(FAULTS)) {
    it(`rejects within the bound and discards the client when ${fault}`, async () => {
      const { relay, pool, ctx } = await relayedPool();
      const failure = rejection(query(ctx, pool, ENDLESS));
      await database.untilAsleep();
      begin(relay);
      const start = performance.now();
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      expect(performance.now() - start).to.be.below(WITHIN_THE_BOUND);
      expect(pool.totalCount).to.equal(0);
    });
  }

  it('gives up on one that catches every cancellation, after a few requests', async () => {
    const { relay, pool, ctx } = await relayedPool();
    const stubborn = `DO $$ BEGIN LOOP
      BEGIN PERFORM pg_sleep(600); EXCEPTION WHEN query_canceled THEN NULL; END;
    END LOOP; END $$`;
    const failure = rejection(query(ctx, pool, stubborn));
    await database.untilAsleep();
    ctx.cancel();
    expect(await failure).to.include({ code: '08007', cause: ctx.err });
    expect(relay.opened.cancels).to.be.within(1, 13);
    await expectInOrder(pool);
  });

  it("follows pg's own query_timeout, which leaves the statement running", async () => {
    // Earlier releases take it only from the pool's options.
    const pool = database.pool(isAtLeast('pg', '8.13') ? {} : { query_timeout: 1000 });
    const error = await rejection(query(background, pool, { text: ENDLESS, query_timeout: 100 }));
    expect(error.message).to.equal('Query read timeout');
    expect(await database.busy()).to.deep.equal([]);
    await expectInOrder(pool);
  });

  it('follows a cut connection, which the backend would not notice', async () => {
    const { relay, pool, ctx } = await relayedPool();
    const failure = rejection(query(ctx, pool, ENDLESS));
    await database.untilAsleep();
    relay.cut();
    expect(await failure).to.include({ code: 'ECONNRESET' });
    await database.untilQuiet();
    await expectInOrder(pool);
  });

  it('reaches each statement that pipeline mode has sent', async () => {
    const [ctx, pool] = [newContext(), database.pool({ pipeline: true })];
    const use = (ctx, client) => Promise.all([client.query(ENDLESS), client.query(ENDLESS), client.query(ENDLESS)]);
    const failure = rejection(withClient(ctx, pool, use));
    await database.untilAsleep();
    ctx.cancel();
    expect(await failure).to.equal(ctx.err);
    expect(await database.busy()).to.deep.equal([]);
    await expectInOrder(pool);
  });

  it('opens no more connections in a burst than the pool has clients', async () => {
    const { relay, pool, ctx } = await relayedPool({ max: 4 });
    const failures = Array.from({ length: 2000 }, () => rejection(query(ctx, pool, ENDLESS)));
    await database.untilAsleep(4);
    ctx.cancel();
    expect(pool.waitingCount).to.equal(0);
    expect(new Set(await Promise.all(failures))).to.deep.equal(new Set([ctx.err]));
    expect(relay.mostCancelsAtOnce).to.be.within(1, 4);
    expect(relay.opened.statements).to.equal(4);
    expect(await database.busy()).to.deep.equal([]);
  });

  describe('before it has a client', () => {
    it('asks for none under a done context', async () => {
      const [ctx, pool] = [newContext(), database.pool()];
      ctx.cancel();
      expect(await rejection(query(ctx, pool, insert('never')))).to.equal(ctx.err);
      expect(pool.totalCount).to.equal(0);
    });

    it("leaves the pool's queue at once, and only its own place in it", async () => {
      const [ctx, pool] = [newContext(), database.pool()];
      const holder = await pool.connect();
      const [ahead, own, behind] = [background, ctx, background].map((each, n) => query(each, pool, insert(n)));
      ctx.cancel();
      expect(await rejection(own)).to.equal(ctx.err);
      expect(pool.waitingCount).to.equal(2);
      holder.release();
      await Promise.all([ahead, behind]);
      expect(await database.notes()).to.deep.equal(['0', '2']);
    });

    it('gives the pool a client that was still connecting', async () => {
      const [ctx, pool] = [newContext(), database.pool()];
      const failure = rejection(query(ctx, pool, insert('never')));
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      await until(() => pool.idleCount === 1);
      expect(await database.notes()).to.deep.equal([]);
    });

    it("lets a 'connect' listener finish setting the client up", async () => {
      const [ctx, pool] = [newContext(), database.pool()];
      await database.rows('SELECT pg_advisory_lock(1)');
      let setUp;
      pool.on('connect', (client) => {
        setUp = client.query(`SELECT pg_advisory_xact_lock(1); SET work_mem = '7MB'`);
      });
      const failure = rejection(query(ctx, pool, insert('never')));
      await until(() => setUp !== undefined);
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      expect(await hasSettled(setUp)).to.equal(false);
      await database.rows('SELECT pg_advisory_unlock(1)');
      expect((await pool.query('SHOW work_mem')).rows).to.deep.equal([{ work_mem: '7MB' }]);
    });

    it('passes on why the pool has none', async () => {
      const pool = database.pool({ database: 'missing' });
      expect(await rejection(query(background, pool, 'SELECT 1'))).to.include({ code: '3D000' });
      await pool.end();
      expect((await rejection(query(background, pool, 'SELECT 1'))).message).to.include('after calling end');
    });
  });

  describe('in a process under main', () => {
    const start = (how) => startProgram('spec/interop/postgres/exiting.js', [database.postgres.url, how, ENDLESS]);

    it('is over before an exit that follows the cancellation at once', async () => {
      const program = start('abandon');
      await database.untilAsleep();
      program.kill('SIGTERM');
      expect(await program.exited).to.include({ code: 0 });
      expect(await database.busy()).to.deep.equal([]);
    });

    it('happens when the grace ends, and the stop names the step without its text', async () => {
      const program = start('outlast');
      await database.untilAsleep();
      program.kill('SIGTERM');
      const { stderr } = await program.exited;
      expect(await database.busy()).to.deep.equal([]);
      expect(stderr)
        .to.include('pg query')
        .and.not.match(/pg_sleep|stopped cleanly/);
    });
  });
});
