// Needs mongod, on the PATH or named by MONGOD.
import { expect } from 'chai';
import { MongoClient } from 'mongodb';
import sinon from 'sinon';
import { endedBy } from 'stoptree';
import { checkedRoot } from '../../support/context.js';
import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { rejection } from '../../support/promises.js';
import { afterSpec, forAllSpecs } from '../../support/teardown.js';
import { freePort } from '../deploy/service.js';
import { openClient, rowsOf } from './snippets.js';
import { until } from './until.js';

async function startMongo() {
  const port = await freePort();
  const args = ['--bind_ip', '127.0.0.1', '--port', `${port}`, '--dbpath', tempFolder(), '--nounixsocket'];
  const server = startCommand(process.env.MONGOD ?? 'mongod', [...args, '--setParameter', 'enableTestCommands=1']);
  await server.waitFor(/Waiting for connections/);
  const url = `mongodb://127.0.0.1:${port}`;
  const client = await new MongoClient(url, { monitorCommands: true }).connect();
  afterSpec(() => client.close());
  return { client, url };
}

describe("the manual's line for MongoDB", () => {
  const [READ, WRITE] = rowsOf('mongodb');
  let observer, url;
  forAllSpecs(async () => ({ client: observer, url } = await startMongo()));
  beforeEach(() => observer.db('shop').collection('orders').deleteMany());

  const admin = (command) => observer.db('admin').command(command);
  const countOrders = () => observer.db('shop').collection('orders').countDocuments();
  const countRunning = async (command) =>
    (await admin({ currentOp: 1, [`command.${command}`]: 'orders' })).inprog.length;

  /** Runs the row's line until the server is holding `command` at `failPoint`, and cancels it. */
  async function cancelAt(row, command, failPoint) {
    const { call, newContext, mongo } = await openClient(row, url, ['mongo']);
    const closed = sinon.fake();
    mongo.on('connectionClosed', closed);
    const resume = () => admin({ configureFailPoint: failPoint, mode: 'off' });
    await admin({
      configureFailPoint: failPoint,
      mode: 'alwaysOn',
      data: { shouldCheckForInterrupt: true, nss: 'shop.orders' },
    });
    afterSpec(resume);
    const ctx = newContext();
    const failure = rejection(call(ctx));
    await until(() => countRunning(command));
    ctx.cancel();
    expect(await failure).to.equal(ctx.err);
    return { mongo, closed, resume };
  }

  it('for a read closes its connection, and the server stops it', async () => {
    await observer.db('shop').collection('orders').insertOne({});
    const { closed } = await cancelAt(READ, 'find', 'shardWaitInFindBeforeMakingBatch');
    await until(async () => (await countRunning('find')) === 0);
    expect(closed.callCount).to.equal(1);
  });

  it('for a write keeps its connection, and the server finishes it, even after a close', async () => {
    const { mongo, closed, resume } = await cancelAt(WRITE, 'insert', 'hangDuringBatchInsert');
    expect(closed.callCount).to.equal(0);
    await mongo.close();
    expect(await countRunning('insert')).to.equal(1);
    await resume();
    await until(countOrders);
  });
});

describe("endedBy, for an error of MongoDB's driver", () => {
  let client, orders;
  forAllSpecs(async () => {
    ({ client } = await startMongo());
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
