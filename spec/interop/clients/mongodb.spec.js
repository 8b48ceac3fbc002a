// Needs mongod, on the PATH or named by MONGOD.
import { expect } from 'chai';
import { MongoClient } from 'mongodb';
import { endedBy } from 'stoptree';
import { checkedRoot } from '../../support/context.js';
import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { rejection } from '../../support/promises.js';
import { afterSpec, forAllSpecs } from '../../support/teardown.js';
import { freePort } from '../deploy/service.js';

describe("endedBy, for an error of MongoDB's driver", () => {
  let client, orders;
  forAllSpecs(async () => {
    const port = await freePort();
    const args = ['--bind_ip', '127.0.0.1', '--port', `${port}`, '--dbpath', tempFolder(), '--nounixsocket'];
    const server = startCommand(process.env.MONGOD ?? 'mongod', [...args, '--setParameter', 'enableTestCommands=1']);
    await server.waitFor(/Waiting for connections/);
    client = await new MongoClient(`mongodb://127.0.0.1:${port}`, { monitorCommands: true }).connect();
    afterSpec(() => client.close());
    orders = client.db('shop').collection('orders');
    const data = { failCommands: ['find', 'insert'], blockConnection: true, blockTimeMS: 60_000 };
    await client.db('admin').command({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
  });

  const calls = {
    find: (signal) => orders.findOne({}, { signal }),
    insertMany: (signal) => orders.insertMany([{}, {}], { signal }),
  };
  it('accepts what find throws for a drain', async () => {
    const ctx = checkedRoot();
    client.once('commandStarted', () => setImmediate(() => ctx.drain()));
    expect(endedBy(ctx, await rejection(calls.find(ctx.untilDrain.signal)))).to.equal(true);
  });

  for (const [name, call] of Object.entries(calls)) {
    it(`accepts what ${name} throws for a deadline, but not as the end of an outer context`, async () => {
      const [root, timeout] = [checkedRoot(), new AbortController()];
      const ctx = root.withCancel({ signal: timeout.signal });
      client.once('commandStarted', () => setImmediate(() => timeout.abort(new DOMException('late', 'TimeoutError'))));
      const error = await rejection(call(ctx.signal));
      ctx.cancel();
      root.cancel();
      expect(error.name).to.match(/^Mongo/);
      expect([endedBy(ctx, error), endedBy(root, error)]).to.eql([true, false]);
    });
  }
});
