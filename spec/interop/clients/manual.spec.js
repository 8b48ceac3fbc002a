// The snippets on other pages that talk to PostgreSQL or Redis, and whose mistakes a compiler cannot see.
import { expect } from 'chai';
import pg from 'pg';
import { checkedRoot } from '../../support/context.js';
import { blocksUnder } from '../../support/manual.js';
import { deferred, rejection } from '../../support/promises.js';
import { afterSpec } from '../../support/teardown.js';
import { openRedis } from './open-redis.js';
import { startOrdersDatabase } from './orders-database.js';
import { runSnippet } from './snippets.js';

describe("the manual's snippets", () => {
  let ctx;
  beforeEach(() => (ctx = checkedRoot()));

  describe('for cleanup after cancellation', () => {
    const [cleanup] = blocksUnder('docs/contexts.md', 'deriving-and-releasing');
    const [rollback] = blocksUnder('docs/postgres.md', 'transactions');
    let database, pool;
    beforeEach(async () => {
      database = await startOrdersDatabase();
      pool = new pg.Pool({ connectionString: database.url });
      afterSpec(() => pool.end());
    });

    it('clear the pending order although the context is done', async () => {
      await database.rowsOf('create table pending_orders (id uuid)');
      const pending = () => database.rowsOf('select * from pending_orders');
      const charge = async (_, order) => {
        expect(await pending()).to.eql([{ id: order }]);
        ctx.cancel();
        ctx.throwIfDone();
      };
      // The snippet's own limit is too short for a loaded machine.
      const patient = cleanup.replace('1_000', '60_000');
      expect(await rejection(runSnippet(patient, { ctx, pool, charge }))).to.equal(ctx.err);
      expect(await pending()).to.eql([]);
    });

    it('roll back half a transfer, and leave no session in a transaction', async () => {
      const balances = async () =>
        (await database.rowsOf('select * from accounts order by id')).map((row) => row.balance);
      await database.rowsOf('create table accounts (id integer, balance integer)');
      await database.rowsOf('insert into accounts values (1, 100), (2, 100)');
      await runSnippet(rollback, { ctx, pool });
      expect(await balances()).to.eql([90, 110]);

      await database.lock('select from accounts where id = 2 for update');
      const failure = rejection(runSnippet(rollback, { ctx, pool }));
      const pid = await database.untilBlocked();
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      await database.untilIdle(pid);
      expect(await balances()).to.eql([90, 110]);
    });
  });

  it('for consume finish the job in hand at a drain, and keep a failed one in Redis', async () => {
    const [code] = blocksUnder('docs/queues.md', 'redis');
    const { redis } = await openRedis();
    await redis.rPush('jobs', ['quick', 'failing', 'slow']);
    const [started, finish] = [deferred(), deferred()];
    const runJob = async (_, job) => {
      if (job === 'failing') throw new Error('no stock');
      if (job !== 'slow') return;
      started.resolve();
      await finish.promise;
    };
    const logged = [];
    const console = { error: (job) => logged.push(job) };

    const consuming = runSnippet(code, { ctx, redis, runJob, console });
    await started.promise;
    ctx.drain();
    finish.resolve();
    await consuming;
    expect(await redis.lLen('jobs')).to.equal(0);
    expect(await redis.lRange('jobs:active', 0, -1)).to.eql(['failing']);
    expect(logged).to.eql(['failing']);
  });
});
