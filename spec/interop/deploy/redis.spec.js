import { createClient } from '@redis/client';
import { expect } from 'chai';
import { startProgram } from '../../support/program.js';
import { afterSpec } from '../../support/teardown.js';
import { startRedisServer } from './redis-server.js';

const JOBS = Array.from({ length: 10_000 }, (_, index) => `job ${index}`);
const JOBS_PER_RUN = 400;

async function startRedis() {
  const { server, url } = await startRedisServer();
  const client = createClient({ url, socket: { reconnectStrategy: false } }).on('error', () => {});
  const redis = await client.connect();
  afterSpec(() => redis.isOpen && redis.destroy());
  const startWorker = () => startProgram('examples/deploy/redis-worker.ts', [], { env: { REDIS_URL: url } });
  return { server, redis, startWorker };
}

async function expectCleanStop(worker) {
  worker.kill('SIGTERM');
  const { code, stderr } = await worker.exited;
  expect(code, stderr).to.equal(0);
}

describe('a worker on a Redis list', () => {
  it(`handles each of ${JOBS.length} jobs exactly once, though it is sent SIGTERM again and again`, async () => {
    const { redis, startWorker } = await startRedis();
    await redis.rPush('jobs', JOBS);
    const results = [];
    const collect = async () => results.push(...((await redis.lPopCount('results', JOBS.length)) ?? []));

    let runs = 0;
    for (; (await redis.lLen('jobs')) > 0; runs++) {
      const worker = startWorker();
      await worker.waitFor(/waiting for jobs/);
      const enough = Math.min(results.length + JOBS_PER_RUN, JOBS.length);
      while (results.length < enough) {
        const result = await redis.blPop('results', 30);
        expect(result, worker.output.stderr).to.not.equal(null);
        results.push(result.element);
        await collect();
      }
      await expectCleanStop(worker);
      await collect();
      expect(await redis.lRange('jobs:active', 0, -1)).to.eql([]);
    }

    console.log(`      ${results.length} results, ${new Set(results).size} distinct, in ${runs} runs`);
    expect(results.sort()).to.eql(JOBS.toSorted());
    expect(runs).to.be.at.least(10);
  });

  it('stops cleanly while it waits on an empty list', async () => {
    const worker = (await startRedis()).startWorker();
    await worker.waitFor(/waiting for jobs/);
    await expectCleanStop(worker);
  });

  it('exits with 1 when Redis goes away, for its supervisor to restart it', async () => {
    const { server, startWorker } = await startRedis();
    const worker = startWorker();
    await worker.waitFor(/waiting for jobs/);
    server.kill('SIGTERM');
    expect(await worker.exited).to.include({ code: 1 });
  });
});
