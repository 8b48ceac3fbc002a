import { Socket } from 'node:net';
import dns from 'node:dns';
import { expect } from 'chai';
import sinon from 'sinon';
import { query, transaction, withClient } from 'stoptree/pg';
import { rejection } from '../../support/promises.js';
import { isAtLeast } from '../../support/versions.js';
import { ENDLESS, expectInOrder, insert, newContext, useDatabase } from './database.js';
import { startRelay } from './relay.js';
import { startPgBouncer } from './servers.js';

const TRANSPORTS = {
  TCP: {},
  'TLS with a client certificate': { server: { tls: true } },
  'a Unix socket': { server: { unixSocket: true } },
  PgBouncer: { bouncer: {} },
  'PgBouncer with TLS': { bouncer: { tls: true } },
};

const CALLS = {
  query: (ctx, pool) => query(ctx, pool, ENDLESS),
  withClient: (ctx, pool) => withClient(ctx, pool, (ctx, client) => client.query(ENDLESS)),
  transaction: (ctx, pool) =>
    transaction(ctx, pool, async (ctx, client) => {
      await client.query(insert('never'));
      await client.query(ENDLESS);
    }),
};

async function expectToCancel(database, pool, call = CALLS.query) {
  const ctx = newContext();
  const failure = rejection(call(ctx, pool));
  await database.untilAsleep();
  ctx.cancel();
  expect(await failure).to.equal(ctx.err);
  expect(await database.busy()).to.deep.equal([]);
}

for (const [transport, { server, bouncer }] of Object.entries(TRANSPORTS)) {
  describe(`stoptree/pg over ${transport}`, () => {
    const database = useDatabase(server);

    for (const [name, call] of Object.entries(CALLS)) {
      it(`stops the statement of ${name} in a full pool before it rejects, and keeps the client`, async () => {
        const { config } = bouncer ? await startPgBouncer(database.postgres, bouncer) : database.postgres;
        const pool = database.pool(config);
        await expectToCancel(database, pool, call);
        expect(pool.idleCount).to.equal(1);
        await expectInOrder(pool);
        expect(await database.notes()).to.deep.equal([]);
      });
    }
  });
}

describe('a cancel request', () => {
  const database = useDatabase();

  function moveNameAfterFirstLookup() {
    const lookup = sinon.stub(dns, 'lookup').callsFake((name, { all }, callback) => {
      if (lookup.callCount > 1) return process.nextTick(callback, new Error('The name has moved.'));
      process.nextTick(callback, null, all ? [{ address: '127.0.0.1', family: 4 }] : '127.0.0.1', 4);
    });
    return lookup;
  }

  it('goes to the server that the client reached, when its name has since moved', async () => {
    const relay = await startRelay(database.postgres);
    const lookup = moveNameAfterFirstLookup();
    await expectToCancel(database, database.pool({ ...relay.config, host: 'localhost' }));
    expect(lookup.callCount).to.equal(1);
  });

  it("goes there too through the pool's own kind of stream", async function () {
    if (!isAtLeast('pg', '8.9')) this.skip();
    const lookup = moveNameAfterFirstLookup();
    await expectToCancel(database, database.pool({ host: 'localhost', stream: () => new Socket() }));
    expect(lookup.callCount).to.equal(1);
  });

  it("gives a tunnel the server's name, and not the address of its own near end", async function () {
    if (!isAtLeast('pg', '8.9')) this.skip();
    const relay = await startRelay(database.postgres);
    const destinations = new Set();
    class Tunnel extends Socket {
      connect(port, host) {
        destinations.add(`${host}:${port}`);
        return super.connect(relay.config);
      }
    }
    await expectToCancel(database, database.pool({ host: 'behind.invalid', port: 5432, stream: () => new Tunnel() }));
    expect([...destinations]).to.deep.equal(['behind.invalid:5432']);
  });

  it("takes the pool's own kind of stream", async function () {
    // Earlier releases take only one stream, and no function that makes them.
    if (!isAtLeast('pg', '8.9')) this.skip();
    let streams = 0;
    const stream = () => {
      streams++;
      return new Socket();
    };
    await expectToCancel(database, database.pool({ stream }));
    expect(streams).to.be.above(1);
  });

  it("keeps a statement that waits in PgBouncer's queue from running on", async () => {
    const bouncer = await startPgBouncer(database.postgres, { settings: { default_pool_size: 1 } });
    const pool = database.pool({ ...bouncer.config, max: 2 });
    await Promise.all([pool.query('SELECT 1'), pool.query('SELECT 1')]);
    const [first, second] = [newContext(), newContext()];
    const running = rejection(query(first, pool, ENDLESS));
    await database.untilAsleep();

    const queued = withClient(second, pool, (ctx, client) => {
      const statement = client.query(`INSERT INTO notes VALUES ('never'); ${ENDLESS}`);
      second.cancel();
      return statement;
    });
    // PgBouncer ignores the request and says nothing, as would a server that is running the statement.
    expect(await rejection(queued)).to.include({ code: '08007', cause: second.err });
    expect(await database.busy()).to.deep.equal([ENDLESS]);
    first.cancel();
    await running;
    await expectInOrder(pool);
    expect(await database.busy()).to.deep.equal([]);
  });
});
