import { expect } from 'chai';
import sinon from 'sinon';
import { background } from 'stoptree';
import { query, withClient } from 'stoptree/pg';
import { rejection } from '../../support/promises.js';
import { useDatabase } from './database.js';

describe("query, with the caller's config", () => {
  const database = useDatabase();
  const echo = () => ({ name: 'echo', text: 'SELECT $1::int AS id', rowMode: 'array' });

  it('leaves it as it was, so that it can be used again', async () => {
    const [pool, config] = [database.pool(), echo()];
    const results = [
      await query(background, pool, config, [1]),
      await query(background, pool, config, [2]),
      await withClient(background, pool, (_, client) => client.query({ ...config, values: [3] })),
    ];
    expect(results.map(({ rows }) => rows)).to.deep.equal([[[1]], [[2]], [[3]]]);
    expect(config).to.deep.equal(echo());
  });

  it('takes one that is frozen', async () => {
    const config = Object.freeze({ ...echo(), values: [1] });
    expect((await query(background, database.pool(), config, [2])).rows).to.deep.equal([[2]]);
  });

  it('takes one that pool.query has written on', async () => {
    const [pool, config] = [database.pool(), echo()];
    await pool.query(config, [1]);
    expect((await query(background, pool, config, [2])).rows).to.deep.equal([[2]]);
  });

  it('takes one whose fields are getters of a class, as those of a tagged template are', async () => {
    class Statement {
      #text = echo().text;
      get text() {
        return this.#text;
      }
      get rowMode() {
        return this.#text && 'array';
      }
      get values() {
        return [this.#text.length];
      }
    }
    expect((await query(background, database.pool(), new Statement())).rows).to.deep.equal([[20]]);
  });
});

describe('a version of pg that lacks a private field', () => {
  const database = useDatabase();

  const LACKS = {
    'client.secretKey': (client) => delete client.secretKey,
    'connection.cancel': (client) => (client.connection.cancel = undefined),
    'Client.Query': (client) => (client.constructor = class {}),
  };
  for (const [field, remove] of Object.entries(LACKS)) {
    it(`is refused for ${field}, and keeps its client`, async () => {
      const pool = database.pool().on('connect', remove);
      const { message } = await rejection(query(background, pool, 'SELECT 1'));
      expect(message).to.include('this version of pg').and.include(field);
      expect(pool.idleCount).to.equal(1);
    });
  }

  it("is warned of once, for the pool's queue", async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const pool = database.pool();
    const lookalike = { totalCount: 0, options: pool.options, connect: (callback) => pool.connect(callback) };
    for (const id of [1, 2])
      expect((await query(background, lookalike, `SELECT ${id} AS id`)).rows).to.deep.equal([{ id }]);
    sinon.assert.calledOnceWithMatch(emitWarning, /pg-pool has no _pendingQueue/);
  });
});
