// The recipes of docs/queues.md, as they are printed, each in a process of its own and against its real broker.
import { expect } from 'chai';
import { blocksUnder } from '../../support/manual.js';
import { beginStop, startUpstream } from '../../support/orders.js';
import { startProgram } from '../../support/program.js';
import { forAllSpecs } from '../../support/teardown.js';
import { compileSnippet } from '../clients/snippets.js';
import { until } from '../clients/until.js';
import { openAmqpQueue, openBullQueue, openJetStream, openRedisList } from './brokers.js';
import { startRabbitServer, startRelay } from './servers.js';

/** How many jobs each recipe runs at a time. */
const LIMIT = 8;
const STOPS = 4;
/** Longer than a spec may take, so a stop that spends such a grace fails its spec. */
const PATIENT = { grace: 600_000, cleanupTimeout: 600_000 };

const jobsNamed = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}-${index}`);

/** Checks that the stop was clean, and resolves with the jobs that the worker finished. */
async function finishedCleanly(worker) {
  const { code, stdout, stderr } = await worker.exited;
  expect(code, stderr).to.equal(0);
  expect(stderr).to.include('stopped cleanly');
  return Array.from(stdout.matchAll(/^finished (.*)$/gm), ([, job]) => job);
}

async function startWorker(anchor, url, options) {
  const [code] = blocksUnder('docs/queues.md', anchor);
  const recipe = await compileSnippet(code, ['ctx', 'app', 'url', 'redis', 'runJob']);
  const upstream = await startUpstream();
  const settings = {
    recipe,
    needsRedis: anchor === 'redis',
    url,
    upstream: upstream.url,
    options: { ...PATIENT, ...options },
  };
  const program = startProgram('spec/interop/queues/worker.js', [JSON.stringify(settings)]);

  /** Resolves with the next job that the worker starts, or with nothing once the worker has exited. */
  const nextJob = () => Promise.race([upstream.nextCharge(), program.exited.then(() => undefined)]);

  /** Resolves once the worker has started `count` more jobs, which last until the spec answers them. */
  async function hold(count) {
    const jobs = [];
    while (jobs.length < count) jobs.push((await nextJob()) ?? expect.fail(program.output.stderr));
    return jobs;
  }

  async function acceptUntilExit() {
    for (let job; (job = await nextJob());) job.accept();
  }

  return { ...program, hold, acceptUntilExit };
}

function acceptAll(jobs) {
  for (const job of jobs) job.accept();
}

/** Starts a worker, and resolves once it has finished one job and waits for another. */
async function startIdleWorker(anchor, queue, url = queue.url) {
  await queue.add(['first']);
  const worker = await startWorker(anchor, url);
  acceptAll(await worker.hold(1));
  await worker.waitFor(/finished first/);
  await until(queue.isIdle);
  return worker;
}

/** A client that `reconnects` holds its commands while the broker is away, for as long as the stop lets it. */
function behavesAsAWorker(anchor, open, { reconnects = false } = {}) {
  it('loses no job and repeats none in repeated stops under load', async () => {
    const queue = await open();
    const [added, finished] = [[], []];
    for (let stop = 0; stop < STOPS; stop++) {
      const jobs = jobsNamed(stop, 200);
      added.push(...jobs);
      await queue.add(jobs);
      const worker = await startWorker(anchor, queue.url);
      // The count varies, so that the signal meets the worker at different points.
      for (let count = 0; count < 40 + stop; count++) acceptAll(await worker.hold(1));
      worker.kill('SIGTERM');
      await worker.acceptUntilExit();
      finished.push(...(await finishedCleanly(worker)));
    }
    expect([...finished, ...(await queue.takeRest())].sort()).to.eql(added.sort());
  });

  it('finishes the jobs in hand at SIGTERM, and takes no other', async () => {
    const queue = await open();
    const jobs = jobsNamed('job', 2 * LIMIT);
    await queue.add(jobs);
    const worker = await startWorker(anchor, queue.url);
    const inHand = await worker.hold(LIMIT);

    await beginStop(worker);
    acceptAll(inHand);
    await worker.acceptUntilExit();
    expect(await finishedCleanly(worker)).to.have.members(jobs.slice(0, LIMIT));
    expect(await queue.takeRest()).to.have.members(jobs.slice(LIMIT));
  });

  it('stops cleanly while it is idle, without spending the grace', async () => {
    const worker = await startIdleWorker(anchor, await open());
    worker.kill('SIGTERM');
    expect(await finishedCleanly(worker)).to.eql(['first']);
  });

  it('gives back the jobs that outlast the grace, and a later worker finishes them', async () => {
    const queue = await open();
    await queue.add(['tea', 'milk']);
    const first = await startWorker(anchor, queue.url, { grace: 100 });
    await first.hold(2);
    first.kill('SIGTERM');
    const { code, stdout, stderr } = await first.exited;
    expect({ code, stdout }, stderr).to.eql({ code: 143, stdout: '' });
    expect(stderr).not.to.match(/abandoned|Error/);

    const second = await startWorker(anchor, queue.url);
    acceptAll(await second.hold(2));
    second.kill('SIGTERM');
    expect(await finishedCleanly(second)).to.have.members(['tea', 'milk']);
    expect(await queue.takeRest()).to.eql([]);
  });

  it('goes on after a job has failed, and the broker keeps that job', async () => {
    const queue = await open();
    const jobs = jobsNamed('job', LIMIT + 1);
    await queue.add(jobs);
    const worker = await startWorker(anchor, queue.url);
    const [failing, ...others] = await worker.hold(LIMIT);
    failing.refuse();
    acceptAll([...others, ...(await worker.hold(1))]);

    const finished = jobs.filter((job) => job !== failing.order);
    if (queue.failed) {
      worker.kill('SIGTERM');
      expect(await finishedCleanly(worker)).to.have.members(finished);
      expect(await queue.failed()).to.eql([failing.order]);
    } else {
      acceptAll(await worker.hold(1));
      worker.kill('SIGTERM');
      expect(await finishedCleanly(worker)).to.have.members(jobs);
    }
    expect(await queue.takeRest()).to.eql([]);
  });

  it('does not call a stop clean in which the connection was lost before a job was acknowledged', async () => {
    const queue = await open();
    const relay = await startRelay(queue.url);
    await queue.add(['tea']);
    const worker = await startWorker(anchor, relay.url, reconnects ? { grace: 500, cleanupTimeout: 500 } : {});
    const inHand = await worker.hold(1);

    await beginStop(worker);
    relay.cut();
    // node-redis fails a command that it sends before it has noticed the loss. That job would count as a failed one.
    if (anchor === 'redis') await worker.waitFor(/SocketClosedUnexpectedly|ECONN/);
    acceptAll(inHand);
    const { code, stderr } = await worker.exited;
    expect(code, stderr).to.equal(reconnects ? 143 : 1);
    expect(stderr).not.to.include('stopped cleanly');
  });
}

function failsWithoutItsBroker(anchor, open) {
  async function expectFailure(worker) {
    const { code, stderr } = await worker.exited;
    expect(code, stderr).to.equal(1);
    expect(stderr).to.match(/"jobs"/);
  }

  it('fails when the connection is lost', async () => {
    const queue = await open();
    const relay = await startRelay(queue.url);
    const worker = await startIdleWorker(anchor, queue, relay.url);
    relay.cut();
    await expectFailure(worker);
  });

  it('fails when the broker cancels the consumer', async () => {
    const queue = await open();
    const worker = await startIdleWorker(anchor, queue);
    await queue.remove();
    await expectFailure(worker);
  });
}

describe('the queue recipe', () => {
  describe('for Redis', () => behavesAsAWorker('redis', openRedisList, { reconnects: true }));

  describe('for amqplib', () => {
    let url;
    forAllSpecs(async () => (url = await startRabbitServer()));
    const open = () => openAmqpQueue(url);

    behavesAsAWorker('amqplib', open);
    failsWithoutItsBroker('amqplib', open);

    it('leaves new messages to other workers while it drains', async () => {
      const queue = await open();
      await queue.add(['tea']);
      const worker = await startWorker('amqplib', url);
      const inHand = await worker.hold(1);

      await beginStop(worker);
      await until(async () => (await queue.counts()).consumerCount === 0);
      await queue.add(['milk']);
      expect(await queue.takeRest()).to.eql(['milk']);
      acceptAll(inHand);
      expect(await finishedCleanly(worker)).to.eql(['tea']);
    });
  });

  describe('for JetStream', () => {
    behavesAsAWorker('nats-jetstream', openJetStream);
    failsWithoutItsBroker('nats-jetstream', openJetStream);

    it('fails when the connection is lost during the last flush', async () => {
      const queue = await openJetStream();
      const relay = await startRelay(queue.url);
      const worker = await startIdleWorker('nats-jetstream', queue, relay.url);
      relay.cutAt('PING');
      worker.kill('SIGTERM');
      const { code, stderr } = await worker.exited;
      expect(code, stderr).to.equal(1);
      expect(stderr).to.include('The last acks may be lost.');
    });

    it('fetches no message for which it has no room', async () => {
      const queue = await openJetStream();
      await queue.add(jobsNamed('job', 2 * LIMIT));
      const worker = await startWorker('nats-jetstream', queue.url);
      await worker.hold(LIMIT);
      expect(await queue.counts()).to.include({ num_ack_pending: LIMIT, num_pending: LIMIT });
    });
  });

  describe('for BullMQ', () => behavesAsAWorker('bullmq', openBullQueue, { reconnects: true }));
});
