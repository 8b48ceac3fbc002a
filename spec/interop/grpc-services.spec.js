import { EventEmitter, once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { expect } from 'chai';
import { tsImport } from 'tsx/esm/api';
import { background, sleep } from 'stoptree';
import { callStream, callUnary } from 'stoptree/grpc';
import { projectPath, tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { rejection } from '../support/promises.js';
import { collect } from '../support/sources.js';
import { afterSpec } from '../support/teardown.js';

const { connectToFiles, patiently } = await tsImport('../../examples/grpc-services/protocol.ts', import.meta.url);

const KEEPALIVE = 50;
const CALLERS = 12;
const PART = 'x'.repeat(3000);
const PARTS = 6;
const WHOLE = PART.repeat(PARTS);

async function startService(role, env) {
  const args = ['--import', 'tsx', projectPath(`examples/grpc-services/${role}.ts`)];
  const program = startCommand(process.execPath, args, { env: { PORT: '0', KEEPALIVE: String(KEEPALIVE), ...env } });
  const [, port] = await program.waitFor(/port (\d+)\n/);
  return { ...program, port, startAgain: () => startService(role, { ...env, PORT: port }) };
}

async function startSystem() {
  const folder = tempFolder();
  const two = (role, env) => Promise.all([startService(role, env), startService(role, env)]);
  const stores = await two('store', { FOLDER: folder });
  const gateways = await two('gateway', { STORE_PORTS: stores.map(({ port }) => port).join() });
  const connect = (services) => {
    const ports = services.map(({ port }) => port);
    const client = connectToFiles(ports, { 'grpc.keepalive_time_ms': KEEPALIVE });
    afterSpec(() => client.close());
    return client;
  };
  return { folder, services: [...gateways, ...stores], client: connect(gateways), storeClient: connect(stores) };
}

/** Each stream lasts for several pings. `onPart` is told how many have been sent. */
async function* paced(ctx, request, onPart) {
  for (let part = 1; part <= PARTS; part++) {
    yield request;
    await sleep(ctx, KEEPALIVE / 2);
    onPart?.(part);
  }
}

function upload(ctx, client, name, onPart) {
  const requests = paced(ctx, { name, text: PART }, onPart);
  return callUnary(ctx, (options, callback) => client.upload(patiently, options, callback), { requests });
}

async function uploadAndGiveUp(parent, client, name, afterParts) {
  const ctx = parent.withCancel();
  const error = await rejection(upload(ctx, client, name, (sent) => sent === afterParts && ctx.cancel()));
  expect(error).to.equal(ctx.err);
}

async function callEachKind(ctx, client, name) {
  const summary = { name, size: WHOLE.length };
  expect(await upload(ctx, client, name)).to.eql(summary);
  expect(await callUnary(ctx, (options, done) => client.stat({ name }, patiently, options, done))).to.eql(summary);
  const chunks = await collect(callStream(ctx, (options) => client.download({ name }, patiently, options)));
  expect(chunks.map(({ text }) => text).join('') === WHOLE).to.equal(true);
  const summaries = callStream(ctx, (options) => client.statEach(patiently, options), {
    requests: paced(ctx, { name }),
  });
  expect(await collect(summaries)).to.eql(Array(PARTS).fill(summary));
}

/** Callers who make no call twice. In each round, each makes all four kinds, and cancels one more upload. */
function startLoad(client) {
  const ctx = background.withTimeout(170_000);
  afterSpec(() => ctx.cancel());
  const [failures, uploaded] = [[], []];
  const progress = new EventEmitter();
  async function keepCalling(caller) {
    for (let round = 0; !ctx.draining; round++) {
      const name = `${caller}-${round}`;
      try {
        await callEachKind(ctx, client, name);
        uploaded.push(name);
        await uploadAndGiveUp(ctx, client, `cut-${name}`, 1 + ((caller + round) % (PARTS - 1)));
      } catch (error) {
        failures.push(String(error));
      }
      progress.emit('round');
    }
  }
  const callers = Array.from({ length: CALLERS }, (_, caller) => keepCalling(caller));
  return {
    async rounds(count) {
      for (let seen = 0; seen < count; seen++) await once(progress, 'round');
    },
    async finish() {
      ctx.drain();
      await Promise.all(callers);
      return { failures, uploaded };
    },
  };
}

async function expectCleanStop(service) {
  service.kill('SIGTERM');
  const { code, stderr } = await service.exited;
  expect(code, stderr).to.equal(0);
  expect(stderr).to.include('stopped cleanly').and.not.include('failed');
}

describe('a gateway that calls a store with all four kinds of call, with keepalive on', () => {
  it('fails no call and stores no partial upload, while each instance of either is restarted twice', async () => {
    const { folder, services, client } = await startSystem();
    const load = startLoad(client);
    await load.rounds(2 * CALLERS);
    for (const index of [0, 2, 1, 3, 0, 2, 1, 3]) {
      await expectCleanStop(services[index]);
      services[index] = await services[index].startAgain();
      await load.rounds(3 * CALLERS);
    }
    const { failures, uploaded } = await load.finish();
    for (const service of services) await expectCleanStop(service);

    expect(failures).to.eql([]);
    expect(readdirSync(folder)).to.have.members(uploaded);
    expect(uploaded.filter((name) => readFileSync(join(folder, name), 'utf8') !== WHOLE)).to.eql([]);
  });

  it('stores none of 60 cancelled uploads, whether they go straight to the store or through the gateway', async () => {
    const { folder, services, client, storeClient } = await startSystem();
    for (const each of [storeClient, client]) {
      await upload(background, each, 'whole');
      for (let round = 0; round < 60; round++) await uploadAndGiveUp(background, each, `cut-${round}`, 1 + (round % 3));
    }
    for (const service of services) await expectCleanStop(service);
    expect(readdirSync(folder)).to.eql(['whole']);
  });

  it("passes on the store's refusals", async () => {
    const { client } = await startSystem();
    const stat = (name) => callUnary(background, (options, done) => client.stat({ name }, patiently, options, done));
    expect((await rejection(stat('missing'))).code).to.equal(status.NOT_FOUND);
    expect((await rejection(stat('../outside'))).code).to.equal(status.INVALID_ARGUMENT);
  });
});
