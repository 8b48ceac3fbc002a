// A result means committed, an UnknownOutcomeError perhaps or partly committed, and any other error not committed.
import { expect } from 'chai';
import copy from 'pg-copy-streams';
import sinon from 'sinon';
import { all, background, retry, sleep, wait } from 'stoptree';
import { query, transaction, UnknownOutcomeError, withClient } from 'stoptree/pg';
import { deferred, rejection } from '../../support/promises.js';
import { backendOf, blockEventLoop, ENDLESS, GATE, insert, newContext, until, useDatabase } from './database.js';
import { startRelay } from './relay.js';
import { WRAPPERS } from './wrappers.js';

const GATED_INSERT = `INSERT INTO notes SELECT 'a' FROM ${GATE}`;

/** Once they have sent a statement with values, early releases of pg 8 report a reset as a mere end. */
const codeOf = (error) => (error.message === 'Connection terminated unexpectedly' ? 'ECONNRESET' : error.code);

describe('the outcome that a caller is told', () => {
  const database = useDatabase();
  const failure = new Error('use failed');
  let ctx, pool, relay;
  before(() =>
    database.rows(`
      CREATE FUNCTION store(note text) RETURNS text LANGUAGE sql AS 'INSERT INTO notes VALUES ($1) RETURNING note';
      CREATE PROCEDURE refusing() LANGUAGE plpgsql AS $$ BEGIN PERFORM store('a'); COMMIT; RAISE 'no'; END $$;
      CREATE PROCEDURE batches() LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO notes VALUES ('a'); COMMIT; PERFORM pg_sleep(600);
      END $$`),
  );
  beforeEach(async () => {
    relay = await startRelay(database.postgres);
    [ctx, pool] = [newContext(), database.pool(relay.config)];
    await backendOf(pool);
  });

  const untilStored = () => until(async () => (await database.notes()).length > 0);

  async function expectUnknown(call, cause) {
    const error = await rejection(call);
    expect(error).to.be.instanceOf(UnknownOutcomeError).and.include({ name: 'UnknownOutcomeError', code: '08007' });
    if (typeof cause === 'string') expect(codeOf(error.cause)).to.equal(cause);
    else if (cause) expect(error.cause).to.equal(cause);
    return error;
  }

  const SINGLE_STATEMENT = {
    query: (ctx, statement) => query(ctx, pool, statement),
    withClient: (ctx, statement) => withClient(ctx, pool, (_, client) => client.query(statement)),
  };
  for (const [name, run] of Object.entries(SINGLE_STATEMENT)) {
    describe(`by ${name}`, () => {
      it('is the result of a confirmed INSERT, though its connection then dies during the cancel request', async () => {
        const open = await database.closeGate();
        const call = run(ctx, GATED_INSERT);
        await database.untilAtGate();
        relay.hold('cancels');
        ctx.cancel();
        await open();
        await database.untilQuiet();
        await database.terminateClients();
        expect(await call).to.include({ rowCount: 1 });
      });

      it('is unknown for an INSERT whose answer is lost', async () => {
        relay.dropAnswers();
        const call = run(ctx, insert('a'));
        await untilStored();
        relay.cut();
        await expectUnknown(call, 'ECONNRESET');
      });

      it('is unknown for an INSERT whose backend is terminated', async () => {
        await database.closeGate();
        const call = expectUnknown(run(ctx, GATED_INSERT), '57P01');
        await database.untilAtGate();
        await database.terminateClients();
        await call;
      });

      it('is unknown for an INSERT that no cancel request reaches', async () => {
        const open = await database.closeGate();
        const call = run(ctx, GATED_INSERT);
        await database.untilAtGate();
        relay.refuseConnections();
        ctx.cancel();
        await expectUnknown(call, ctx.err);
        await open();
        await untilStored();
      });

      it('is ctx.err, with nothing stored, though the event loop is blocked for longer than the server gets', async () => {
        const open = await database.closeGate();
        const call = run(ctx, GATED_INSERT);
        await database.untilAtGate();
        ctx.cancel();
        blockEventLoop(2100);
        expect(await rejection(call)).to.equal(ctx.err);
        await open();
        await database.untilQuiet();
        expect(await database.notes()).to.deep.equal([]);
      });

      for (const text of ['CALL batches()', 'DO $$ BEGIN CALL batches(); END $$'])
        it(`is unknown for ${text} when it is cancelled`, async () => {
          const call = run(ctx, text);
          await database.untilAsleep();
          ctx.cancel();
          await expectUnknown(call, ctx.err);
          expect(await database.notes()).to.deep.equal(['a']);
        });

      it('is unknown for an INSERT that finishes after query_timeout has failed it', async () => {
        pool = database.pool({ ...relay.config, query_timeout: 1000 });
        const open = await database.closeGate();
        relay.hold('cancels');
        const call = expectUnknown(run(ctx, GATED_INSERT));
        await until(() => relay.isHolding('cancels'));
        await open();
        await untilStored();
        relay.pass('cancels');
        expect((await call).cause.message).to.equal('Query read timeout');
      });

      it("is pg's own error for an INSERT that query_timeout has failed in time", async () => {
        pool = database.pool({ query_timeout: 1000 });
        await database.closeGate();
        expect(await rejection(run(ctx, GATED_INSERT))).to.include({ message: 'Query read timeout' });
        expect(await database.busy()).to.deep.equal([]);
      });

      it('is ctx.err for an INSERT with the rows option that is cancelled', async () => {
        await database.closeGate();
        const call = run(ctx, { text: GATED_INSERT, rows: 10 });
        await database.untilAtGate();
        ctx.cancel();
        expect(await rejection(call)).to.equal(ctx.err);
      });

      it("keeps the code of a procedure's own error, whose cause keeps retry from repeating it", async () => {
        const error = await rejection(retry(ctx, (ctx) => run(ctx, 'CALL refusing()'), { minDelay: 0 }));
        expect(error.code).to.equal('P0001');
        expect(error.cause).to.be.instanceOf(UnknownOutcomeError);
        expect(await database.notes()).to.deep.equal(['a']);
      });

      it('is unknown for a block that commits and then fails', () => {
        return expectUnknown(run(ctx, `DO $$ BEGIN PERFORM store('a'); COMMIT; RAISE 'no'; END $$`), 'P0001');
      });

      describe('for a text that commits and then', () => {
        const COMMITTING = `BEGIN; INSERT INTO notes VALUES ('a'); COMMIT;`;

        it('fails, is unknown', () => expectUnknown(run(ctx, `${COMMITTING} SELECT 1 / 0`), '22012'));

        it('is cancelled, is unknown', async () => {
          const call = run(ctx, `${COMMITTING} ${ENDLESS}`);
          await database.untilAsleep();
          ctx.cancel();
          await expectUnknown(call, ctx.err);
        });

        it('meets a type parser that throws, is unknown', async () => {
          const types = { getTypeParser: () => sinon.fake.throws(failure) };
          await expectUnknown(run(ctx, { text: `INSERT INTO notes VALUES ('a') RETURNING note`, types }), failure);
        });
      });

      it("is pg's own error for an INSERT with a value that cannot be sent", async () => {
        relay.hold('cancels');
        const error = await rejection(run(ctx, insert({ size: 1n })));
        expect(error).to.be.instanceOf(TypeError);
      });
    });
  }

  describe('of a statement that loses its connection', () => {
    async function outcomeOf(statement) {
      relay.hold('statements');
      const call = rejection(query(ctx, pool, statement));
      await until(() => relay.isHolding('statements'));
      relay.cut();
      return codeOf(await call);
    }

    for (const text of [
      'SELECT count(*), max(note) FROM notes WHERE note IN (SELECT lower(note) FROM notes) FOR UPDATE',
      `/* insert */ SELECT 'delete; commit', $x$ store( $x$, E'\\' update', "into" FROM notes -- store('a')`,
      'WITH few AS (TABLE notes) SELECT json_agg(few) FROM few; SHOW work_mem;',
      `SET work_mem = '7MB'`,
      'SELECT pg_catalog.version() FROM generate_series(1, 3) g(i), (VALUES (1)) AS v(a)',
    ]) {
      it(`is pg's own error for ${text}`, async () => expect(await outcomeOf(text)).to.equal('ECONNRESET'));
    }

    for (const text of [
      `SELECT store('a')`,
      `SELECT * FROM public."store" ('a')`,
      'WITH gone AS (DELETE FROM notes RETURNING note) SELECT * FROM gone',
      `SELECT '--'; UPDATE notes SET note = 'b'`,
      'SELECT * INTO copied FROM notes',
      'EXPLAIN ANALYZE DELETE FROM notes',
      'TRUNCATE notes',
      `SELECT json_import('a')`,
      `SELECT billing.replace('a')`,
      `SELECT DISTINCT ON (1) store('a')`,
    ]) {
      it(`is unknown for ${text}`, async () => expect(await outcomeOf(text)).to.equal('08007'));
    }

    it('follows the text of a prepared statement that is run by its name alone', async () => {
      await pool.query({ name: 'list', text: 'SELECT * FROM notes' });
      expect(await outcomeOf({ name: 'list' })).to.equal('ECONNRESET');
    });

    it('lets retry repeat a read, and not a write', async () => {
      for (const [statement, attempts] of [
        [`SELECT ${GATE}`, 2],
        [GATED_INSERT, 1],
      ]) {
        const open = await database.closeGate();
        const task = sinon.fake((ctx) => query(ctx, pool, statement));
        const call = Promise.allSettled([retry(ctx, task, { minDelay: 0 })]);
        await database.untilAtGate();
        await database.terminateClients();
        await open();
        await call;
        expect(task.callCount).to.equal(attempts);
      }
    });
  });

  it('is a result for a text with millions of escapes', async () => {
    const [{ rows }] = await all(ctx, [(own) => query(own, pool, `SELECT length(E'${'a\\\\'.repeat(4.5e6)}')`)]);
    expect(rows).to.deep.equal([{ length: 9e6 }]);
  });

  describe('by withClient', () => {
    it("is use's own error after a write whose result use has seen", async () => {
      const call = withClient(ctx, pool, (_, client) => client.query(insert('a')).then(() => Promise.reject(failure)));
      expect(await rejection(call)).to.equal(failure);
    });

    it('is unknown to use for a write that query_timeout has failed, so that retry does not repeat it', async () => {
      pool = database.pool({ query_timeout: 1000 });
      await database.closeGate();
      await withClient(ctx, pool, (ctx, client) => expectUnknown(retry(ctx, () => client.query(GATED_INSERT))));
    });

    it('is unknown for a COPY TO that calls a function and loses its answer', async () => {
      relay.dropAnswers();
      const call = withClient(ctx, pool, (_, client) =>
        client.query(copy.to(`COPY (SELECT store('a')) TO STDOUT`)).toArray(),
      );
      await untilStored();
      relay.cut();
      await expectUnknown(call, 'ECONNRESET');
    });

    it('is unknown if a write finishes after use has stopped waiting for it', async () => {
      const open = await database.closeGate();
      const call = withClient(ctx, pool, (ctx, client) => wait(ctx, client.query(GATED_INSERT)));
      await database.outrunCancel(ctx, relay, open);
      await expectUnknown(call, ctx.err);
    });

    it('is unknown for a COMMIT of its own with no answer, whatever the ROLLBACK in its catch then throws', async () => {
      let seenByUse;
      const call = withClient(ctx, pool, async (_, client) => {
        await client.query('BEGIN');
        await client.query(insert('a'));
        relay.dropAnswers();
        seenByUse = await rejection(client.query('COMMIT'));
        await client.query('ROLLBACK');
      });
      await untilStored();
      relay.cut();
      await expectUnknown(call);
      expect(seenByUse).to.be.instanceOf(UnknownOutcomeError);
    });
  });

  describe('by transaction', () => {
    function sending(statements, end = () => {}) {
      return transaction(ctx, pool, async (_, client) => {
        for (const statement of statements) await client.query(statement);
        return end();
      });
    }

    const COMMITS = {
      'a nested BEGIN and COMMIT': [insert('a'), 'BEGIN', 'COMMIT'],
      END: [insert('a'), 'END'],
      'COMMIT AND CHAIN': [insert('a'), 'COMMIT AND CHAIN'],
      'COMMIT and BEGIN in one text': [insert('a'), 'COMMIT; BEGIN'],
      'a write after COMMIT': ['COMMIT', insert('a')],
      'a write behind ROLLBACK in one text': [`ROLLBACK; INSERT INTO notes VALUES ('a')`],
    };
    for (const [what, statements] of Object.entries(COMMITS)) {
      it(`is unknown when use throws after ${what}`, async () => {
        const call = sending(statements, sinon.fake.throws(failure));
        expect((await expectUnknown(call, failure)).message).to.include('inside `use`');
        expect(await database.notes()).to.deep.equal(['a']);
      });

      it(`is unknown when the context ends after ${what}`, async () => {
        const error = await expectUnknown(sending(statements, () => ctx.cancel()));
        expect(error.cause).to.equal(ctx.err);
      });
    }

    it('is unknown when use returns after a COMMIT', async () => {
      const { cause } = await expectUnknown(sending([insert('a'), 'COMMIT', 'BEGIN', insert('b')]));
      expect(cause.message).to.include('Use withClient');
      expect(await database.notes()).to.deep.equal(['a']);
    });

    it('is the result when use has chained its commits, since all is then stored', async () => {
      await sending([insert('a'), 'COMMIT AND CHAIN', insert('b')]);
      expect(await database.notes()).to.deep.equal(['a', 'b']);
    });

    for (const rollback of [
      'ROLLBACK AND CHAIN',
      'abort; begin',
      '/* /* to */ */ ROLLBACK WORK; START TRANSACTION',
      'ROLLBACK',
    ]) {
      it(`is an error, with nothing stored, after ${rollback}`, async () => {
        const error = await rejection(sending([insert('a'), rollback, insert('b')]));
        expect([error.code, error.message.includes('inside `use`')]).to.deep.equal([undefined, true]);
        expect(await database.notes()).to.deep.equal([]);
      });
    }

    it('is the result after each spelling of a rollback to a savepoint', async () => {
      const rollbacks = ['ROLLBACK TO s', 'rollback work to savepoint s', 'ROLLBACK /* ; */ TRANSACTION\nTO "s"'];
      await sending([insert('a'), 'SAVEPOINT s', ...rollbacks, `SELECT 'x; rollback'; ROLLBACK TO s`]);
      expect(await database.notes()).to.deep.equal(['a']);
    });

    it('is unknown when a text with a COMMIT in it gets no answer', async () => {
      const call = sending([insert('a'), `COMMIT; ${ENDLESS}`]);
      await database.untilAsleep();
      relay.cut();
      await expectUnknown(call, 'ECONNRESET');
    });

    it("is pg's own error when an INSERT gets no answer, since no COMMIT was sent", async () => {
      await database.closeGate();
      const call = rejection(sending([GATED_INSERT]));
      await database.untilAtGate();
      relay.cut();
      expect(codeOf(await call)).to.equal('ECONNRESET');
    });

    it('is unknown if a statement that use left behind is refused while COMMIT is on its way', async () => {
      const kept = deferred();
      const call = transaction(ctx, pool, async (_, client) => {
        await client.query(insert('a'));
        relay.hold('statements');
        kept.resolve(client);
      });
      const client = await kept.promise;
      await until(() => relay.isHolding('statements'));
      const refusal = await rejection(client.query(insert('b')));
      relay.pass('statements');
      await expectUnknown(call, refusal);
    });
  });

  for (const [name, wrap] of Object.entries(WRAPPERS)) {
    describe(`through ${name}, when the context ends during COMMIT,`, () => {
      async function endDuringCommit() {
        const call = wrap(ctx, (ctx) =>
          transaction(ctx, pool, (_, client) => client.query(insert('a')).then(() => relay.hold('statements'))),
        );
        await until(() => relay.isHolding('statements'));
        ctx.cancel();
        return { call };
      }

      // These cannot tell a task that has finished from one that has given up.
      const isInDoubt = /^(all|group|forEach)/.test(name);
      it(`is ${isInDoubt ? 'unknown' : 'a result'} if that succeeds`, async () => {
        const { call } = await endDuringCommit();
        relay.pass('statements');
        await (isInDoubt ? expectUnknown(call, ctx.err) : call);
        expect(await database.notes()).to.deep.equal(['a']);
      });

      it('is unknown if its answer is lost', async () => {
        const { call } = await endDuringCommit();
        relay.cut();
        await expectUnknown(call, 'ECONNRESET');
      });
    });
  }

  describe('through all, is still ctx.err', () => {
    const endAfter = (statement) => (own) => query(own, pool, statement).then(() => ctx.cancel());

    it('if its tasks have only read', async () => {
      expect(await rejection(all(ctx, [endAfter('SELECT 1')]))).to.equal(ctx.err);
    });

    it('if its task has only read in a transaction', async () => {
      const task = (own) => transaction(own, pool, (_, client) => client.query('SELECT 1')).then(() => ctx.cancel());
      expect(await rejection(all(ctx, [task]))).to.equal(ctx.err);
    });

    it('if its task is a series of writes that returns once it sees the end', async () => {
      const task = (own) => query(own, pool, insert('a')).then(() => endAfter(insert('b'))(own));
      expect(await rejection(all(ctx, [task]))).to.equal(ctx.err);
    });

    it('if another task was cut short, or never started', async () => {
      expect(await rejection(all(ctx, [endAfter(insert('a')), (own) => sleep(own, Infinity)]))).to.equal(ctx.err);
      ctx = newContext();
      const never = () => query(background, pool, insert('never'));
      expect(await rejection(all(ctx, [endAfter(insert('b')), never], { limit: 1 }))).to.equal(ctx.err);
    });
  });
});

describe('a transaction that use prepares', () => {
  const database = useDatabase({ settings: { max_prepared_transactions: 1 } });

  it('has an unknown outcome, since another session can still commit it', async () => {
    const call = transaction(newContext(), database.pool(), async (_, client) => {
      await client.query(insert('a'));
      await client.query(`PREPARE TRANSACTION 'later'; BEGIN`);
    });
    expect(await rejection(call)).to.include({ code: '08007' });
    await database.rows(`COMMIT PREPARED 'later'`);
    expect(await database.notes()).to.deep.equal(['a']);
  });
});
