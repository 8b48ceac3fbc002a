import { expect } from 'chai';
import { query, transaction, withClient } from 'stoptree/pg';
import { sweeps } from '../../support/sweep.js';
import { insert, until, useDatabase } from './database.js';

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
});
