import { Readable } from 'node:stream';
import { expect } from 'chai';
import copy from 'pg-copy-streams';
import QueryStream from 'pg-query-stream';
import { query, transaction, UnknownOutcomeError, withClient } from 'stoptree/pg';
import { pipeline } from 'stoptree/stream';
import { sweeps } from '../../support/sweep.js';
import { insert, until, useDatabase } from './database.js';
import { WRAPPERS } from './wrappers.js';

describe('a sweep of', () => {
  const database = useDatabase();

  /** `call` stores the note that it is given. Its caller has been told the truth, and the pool has its client back. */
  function storing(call, { isAtomic }) {
    return () => {
      const pool = database.pool();
      let run = 0;
      return async (ctx) => {
        const note = String(run++);
        let isStored = false;
        try {
          await call(ctx, pool, note);
          isStored = true;
        } finally {
          await until(() => pool.idleCount === pool.totalCount && pool.waitingCount === 0);
          expect(await database.busy()).to.eql([]);
          if (isAtomic || isStored) expect((await database.notes()).includes(note)).to.equal(isStored);
        }
      };
    };
  }

  const REAL = { isReal: true };
  const store = (note) => (_, client) => client.query(insert(note));
  sweeps(
    'query',
    storing((ctx, pool, note) => query(ctx, pool, insert(note)), { isAtomic: true }),
    REAL,
  );
  sweeps(
    'withClient',
    storing((ctx, pool, note) => withClient(ctx, pool, store(note)), { isAtomic: false }),
    REAL,
  );
  sweeps(
    'transaction',
    storing((ctx, pool, note) => transaction(ctx, pool, store(note)), { isAtomic: true }),
    REAL,
  );

  /** The same for a call that may say that its outcome is unknown, if only because the context has ended. */
  function storingOrUnknown(call) {
    return () => {
      const pool = database.pool();
      let run = 0;
      return async (ctx) => {
        const note = String(run++);
        const [{ status, reason }] = await Promise.allSettled([call(ctx, pool, note)]);
        await until(() => pool.idleCount === pool.totalCount && pool.waitingCount === 0);
        await database.untilQuiet();
        if (reason instanceof UnknownOutcomeError) throw reason.cause;
        expect((await database.notes()).includes(note)).to.equal(status === 'fulfilled');
        if (reason) throw reason;
      };
    };
  }

  for (const [name, wrap] of Object.entries(WRAPPERS)) {
    const call = (ctx, pool, note) => wrap(ctx, (own) => query(own, pool, insert(note)));
    if (name !== 'nothing') sweeps(`query through ${name}`, storingOrUnknown(call), REAL);
  }

  const STREAMS = {
    'COPY FROM': (ctx, client, note) =>
      pipeline(ctx, Readable.from([`${note}\n`]), client.query(copy.from('COPY notes FROM STDIN'))),
    'a stream of inserted rows': (ctx, client, note) => {
      const rows = client.query(new QueryStream('INSERT INTO notes VALUES ($1) RETURNING note', [note]));
      return pipeline(ctx, rows, (source) => Readable.from(source).toArray());
    },
  };
  for (const [name, use] of Object.entries(STREAMS)) {
    const call = (ctx, pool, note) => withClient(ctx, pool, (own, client) => use(own, client, note));
    sweeps(name, storingOrUnknown(call), REAL);
  }
});
