// Giving up is prompt if it needs none of the two seconds that the server gets. These specs stop that clock.
import { once } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { expect } from 'chai';
import pg from 'pg';
import copy from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import sinon from 'sinon';
import { background } from 'stoptree';
import { query, transaction, withClient } from 'stoptree/pg';
import { pipeline } from 'stoptree/stream';
import { startProgram } from '../../support/program.js';
import { deferred, never, rejection } from '../../support/promises.js';
import { unhandledDuring } from '../../support/unhandled.js';
import { backendOf, ENDLESS, expectInOrder, GATE, insert, newContext, until, useDatabase } from './database.js';
import { startRelay } from './relay.js';
import { startPgBouncer } from './servers.js';

const MANY_ROWS = `SELECT md5(a::text) FROM generate_series(1, 10000) a, generate_series(1, 100000) b`;

/** The limits of stoptree/pg count down in slices of 100 ms, and no other timer here has that length. */
function stopTheLimits() {
  const { setTimeout } = globalThis;
  sinon.stub(globalThis, 'setTimeout').callsFake((callback, ms, ...args) => {
    return setTimeout(ms === 100 ? () => {} : callback, ms, ...args);
  });
}

describe('giving up', () => {
  const database = useDatabase();
  const failure = new Error('use failed');
  let ctx, pool;
  beforeEach(() => {
    [ctx, pool] = [newContext(), database.pool()];
    stopTheLimits();
    sinon.stub(console, 'error');
  });

  async function expectNothingLeft(...notes) {
    await database.untilQuiet();
    await expectInOrder(pool);
    expect(await database.notes()).to.deep.equal(notes);
    expect(console.error.args).to.deep.equal([]);
  }

  const untilCopying = () => until(async () => (await database.rows('SELECT FROM pg_stat_progress_copy')).length > 0);
  const sink = (onWrite, isStalled) =>
    new Writable({
      objectMode: true,
      write(chunk, _, done) {
        onWrite();
        if (!isStalled) setImmediate(done);
      },
    });
  async function* someLines(onSent) {
    yield 'never\n';
    await untilCopying();
    onSent();
    await never();
  }
  const exporting = (newSource, isStalled) => (ctx, client, onBusy) =>
    pipeline(ctx, client.query(newSource()), sink(onBusy, isStalled));

  /** Each calls `onBusy` once its statement is under way, and never finishes. */
  const USES = {
    'a COPY TO that is being read': exporting(() => copy.to(`COPY (${MANY_ROWS}) TO STDOUT`), false),
    'a COPY TO whose reader has stalled': exporting(() => copy.to(`COPY (${MANY_ROWS}) TO STDOUT`), true),
    'a COPY TO that has sent nothing yet': (ctx, client, onBusy) => {
      void database.untilAsleep().then(onBusy);
      return client.query(copy.to(`COPY (${ENDLESS}) TO STDOUT`)).toArray();
    },
    'a COPY TO that was destroyed before it was sent': async (ctx, client, onBusy) => {
      const first = client.query('SELECT 1');
      client.query(copy.to(`COPY (${MANY_ROWS}) TO STDOUT`)).destroy();
      await first;
      await untilCopying();
      onBusy();
      await ctx.done;
    },
    'a COPY FROM that waits for data': (ctx, client, onBusy) =>
      pipeline(ctx, someLines(onBusy), client.query(copy.from('COPY notes FROM STDIN'))),
    'a COPY FROM that is written by hand': (ctx, client, onBusy) => {
      const upload = client.query(copy.from('COPY notes FROM STDIN'));
      upload.write('never\n', onBusy);
      return once(upload, 'finish');
    },
    'a stream of rows that is being read': exporting(() => new QueryStream(MANY_ROWS), false),
    'a stream of rows whose reader has stalled': exporting(() => new QueryStream(MANY_ROWS), true),
    'a stream of the rows that it inserts': exporting(
      () => new QueryStream('INSERT INTO notes SELECT generate_series(1, 1000) RETURNING note'),
      true,
    ),
    'a cursor in the middle of a read': async (ctx, client, onBusy) => {
      const cursor = client.query(new Cursor(ENDLESS));
      void database.untilAsleep().then(onBusy);
      await cursor.read(1).finally(() => cursor.close());
    },
    'a cursor between two reads': async (ctx, client, onBusy) => {
      const cursor = client.query(new Cursor(MANY_ROWS));
      await cursor.read(1);
      onBusy();
      await ctx.done;
      await cursor.close();
    },
  };

  for (const [what, use] of Object.entries(USES)) {
    for (const [name, lend] of Object.entries({ withClient, transaction })) {
      it(`${what}, when the context of ${name} ends`, async () => {
        const call = lend(ctx, pool, (own, client) => use(own, client, () => ctx.cancel()));
        expect(await rejection(call)).to.equal(ctx.err);
        await expectNothingLeft();
      });
    }

    it(`${what}, when use throws`, async () => {
      const call = withClient(ctx, pool, (own, client) => {
        return new Promise((_, reject) => use(own, client, () => reject(failure)).catch(() => {}));
      });
      expect(await rejection(call)).to.equal(failure);
      console.error.resetHistory();
      await expectNothingLeft();
    });

    it(`${what}, behind PgBouncer`, async () => {
      pool = database.pool((await startPgBouncer(database.postgres)).config);
      const call = withClient(ctx, pool, (own, client) => use(own, client, () => ctx.cancel()));
      expect(await rejection(call)).to.equal(ctx.err);
      await expectNothingLeft();
    });
  }

  describe('a COPY TO, by a break,', () => {
    async function breakOut(client, rows) {
      for await (const chunk of client.query(copy.to(`COPY (${rows}) TO STDOUT`))) if (chunk.length > 0) break;
    }

    it('lets use return', async () => {
      await withClient(ctx, pool, (_, client) => breakOut(client, MANY_ROWS));
      await expectNothingLeft();
    });

    it('lets use go on', async () => {
      await withClient(ctx, pool, (_, client) => breakOut(client, MANY_ROWS).then(() => client.query(insert('a'))));
      await expectNothingLeft('a');
    });

    for (const count of [1, 300_000]) {
      it(`lets a transaction go on, after ${count} rows`, async () => {
        const rows = `SELECT generate_series(1, ${count})`;
        await transaction(ctx, pool, (_, client) => breakOut(client, rows).then(() => client.query(insert('a'))));
        await expectNothingLeft('a');
      });
    }
  });

  it('a stream that is refused, and that nobody listens to', async () => {
    const call = withClient(ctx, pool, (_, client) => {
      ctx.cancel();
      client.query(copy.to('COPY notes TO STDOUT'));
    });
    expect(await rejection(call)).to.equal(ctx.err);
    await expectNothingLeft();
  });

  it('a COPY FROM that has all its data and finishes first is of unknown outcome to a pipeline that has ended', async () => {
    const relay = await startRelay(database.postgres);
    pool = database.pool(relay.config);
    await database.rows(`CREATE TABLE gated (note text CHECK (${GATE} IS NOT NULL))`);
    const open = await database.closeGate();
    const upload = copy.from('COPY gated FROM STDIN');
    const call = withClient(ctx, pool, (ctx, client) => pipeline(ctx, Readable.from(['a\n']), client.query(upload)));
    await database.outrunCancel(ctx, relay, open);
    expect(await rejection(call)).to.include({ code: '08007', cause: ctx.err });
    expect(await database.rows('TABLE gated')).to.deep.equal([{ note: 'a' }]);
  });

  describe('a statement that query_timeout has failed', () => {
    beforeEach(() => (pool = database.pool({ query_timeout: 1000 })));

    const CATCHING = {
      'a promise': (client) => rejection(client.query(ENDLESS)),
      'a callback': (client) => new Promise((resolve) => client.query(ENDLESS, resolve)),
    };
    for (const [form, catchTimeout] of Object.entries(CATCHING)) {
      it(`as ${form}, when the use of withClient returns all the same`, async () => {
        const { message } = await withClient(ctx, pool, (_, client) => catchTimeout(client));
        expect(message).to.equal('Query read timeout');
        await expectNothingLeft();
      });

      it(`as ${form}, when the use of transaction returns all the same`, async () => {
        const call = transaction(ctx, pool, (_, client) =>
          client.query(insert('never')).then(() => catchTimeout(client)),
        );
        const { code, cause } = await rejection(call);
        expect([code, cause.message]).to.deep.equal(['25P02', 'Query read timeout']);
        await expectNothingLeft();
      });
    }

    it('at once, so that the next statement need not wait for it, and is not hit in its place', async () => {
      const relay = await startRelay(database.postgres);
      pool = database.pool({ ...relay.config, query_timeout: 1000 });
      const open = await database.closeGate();
      relay.hold('cancels');
      await withClient(ctx, pool, async (_, client) => {
        await rejection(client.query(`SELECT ${GATE}`));
        // A submittable's own limit is heeded by every release of pg.
        const patient = Object.assign(new pg.Query(`INSERT INTO notes SELECT 'a' FROM pg_sleep(0.5)`), {
          query_timeout: 60_000,
        });
        const next = new Promise((resolve) => void client.query(patient, resolve));
        await until(() => relay.isHolding('cancels'));
        await open();
        await until(async () => !(await database.busy()).includes(`SELECT ${GATE}`));
        await database.rows('SELECT pg_sleep(0.05)');
        relay.pass('cancels');
        expect(await next).to.equal(null);
      });
      await expectNothingLeft('a');
    });

    it('as a cursor, whose close would wait for it', async () => {
      const call = withClient(ctx, pool, async (_, client) => {
        const cursor = client.query(new Cursor(ENDLESS), () => {});
        await cursor.read(1).finally(() => cursor.close());
      });
      expect((await rejection(call)).message).to.equal('Query read timeout');
      await expectNothingLeft();
    });

    for (const [what, rows] of Object.entries({ 'has sent nothing yet': ENDLESS, 'is being read': MANY_ROWS })) {
      it(`as a COPY TO that ${what}`, async () => {
        const call = withClient(ctx, pool, async (_, client) => {
          const download = client.query(copy.to(`COPY (${rows}) TO STDOUT`), () => {});
          await once(download.resume(), 'end');
        });
        expect((await rejection(call)).message).to.equal('Query read timeout');
        await expectNothingLeft();
      });
    }

    it('as a COPY FROM that waits for data', async () => {
      const lines = new PassThrough();
      lines.write('never\n');
      const upload = copy.from('COPY notes FROM STDIN');
      const call = withClient(ctx, pool, (ctx, client) => pipeline(ctx, lines, client.query(upload)));
      expect((await rejection(call)).message).to.equal('Query read timeout');
      await expectNothingLeft();
    });

    it('after use has returned without it', async () => {
      const unhandled = await unhandledDuring(async () => {
        const call = withClient(ctx, pool, (_, client) => void client.query(ENDLESS));
        expect((await rejection(call)).message).to.equal('Query read timeout');
      });
      expect(unhandled).to.deep.equal([]);
      await expectNothingLeft();
    });
  });

  it('is not needed for a value that cannot be sent, after which a transaction goes on', async () => {
    await transaction(ctx, pool, async (_, client) => {
      await rejection(client.query(insert({ size: 1n })));
      await client.query(insert('a'));
    });
    await expectNothingLeft('a');
  });

  describe('a client passes its place in the pool to the next caller', () => {
    const DROPS = {
      'after an error': () => query(background, pool, 'SELECT FROM missing'),
      'when it is discarded': () => withClient(background, pool, (_, client) => client.release(true)),
      'when its backend is terminated': () => query(background, pool, 'SELECT pg_terminate_backend(pg_backend_pid())'),
    };
    for (const [when, drop] of Object.entries(DROPS)) {
      it(when, async () => {
        const pid = await backendOf(pool);
        const [, next] = await Promise.allSettled([drop(), backendOf(pool)]);
        expect(next.value).to.be.a('number').and.not.equal(pid);
      });
    }
  });

  it('leaves no span of OpenTelemetry open, and no timer', async () => {
    const { stdout, stderr } = await startProgram('spec/interop/postgres/traced.js', [database.postgres.url, ENDLESS])
      .exited;
    const { begun, open } = JSON.parse(stdout || stderr);
    expect(begun).to.be.above(100);
    expect(open).to.deep.equal([]);
  });

  describe("a place in the pool's queue", () => {
    const ask = (ctx) =>
      query(ctx, pool, 'SELECT 1').then(
        () => 'served',
        (error) => error,
      );

    /** Counts the entries that the pool's array is made to look at or to move. */
    function countSteps() {
      const steps = { count: 0 };
      const count =
        (trap) =>
        (...args) => (steps.count++, Reflect[trap](...args));
      pool._pendingQueue = new Proxy([], { get: count('get'), set: count('set') });
      return steps;
    }

    it('takes steps in proportion to the number of callers, in whichever order they leave', async () => {
      const [steps, holder] = [countSteps(), await pool.connect()];
      const contexts = Array.from({ length: 3000 }, () => ctx.withCancel());
      const calls = contexts.map(ask);
      steps.count = 0;
      for (const n of contexts.keys()) contexts[(n * 1237) % contexts.length].cancel();
      expect(pool.waitingCount).to.equal(0);
      holder.release();
      expect(steps.count).to.be.within(3000, 100 * 3000);
      expect(await Promise.all(calls)).to.have.ordered.members(contexts.map(({ err }) => err));
    });

    it('is free by the time that its caller hears, while most callers stay and keep their order', async () => {
      const [holder, served] = [await pool.connect(), []];
      const isLeaving = (n) => n % 5 === 0;
      const numbers = Array.from({ length: 500 }, (_, n) => n);
      const calls = numbers.map((n) => withClient(isLeaving(n) ? ctx : background, pool, () => served.push(n)));
      ctx.cancel();
      await Promise.allSettled(calls.filter((_, n) => isLeaving(n)));
      expect(pool.waitingCount).to.equal(400);
      holder.release();
      await Promise.allSettled(calls);
      expect(served).to.deep.equal(numbers.filter((n) => !isLeaving(n)));
    });

    it('is skipped by a client that comes back in the same turn, however many have left', async () => {
      const [holder, staying, first] = [await pool.connect(), newContext(), deferred()];
      const calls = Array.from({ length: 20_000 }, () => ask(ctx));
      calls.push(ask(background).then(first.resolve), ...Array.from({ length: 30_000 }, () => ask(staying)));
      ctx.cancel();
      holder.release();
      staying.cancel();
      expect(await first.promise).to.equal('served');
      await Promise.all(calls);
    });
  });
});
