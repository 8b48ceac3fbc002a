// The producer's side of each recipe's queue. Each function here opens an empty queue, and resolves with:
//
//   url          Where a worker connects.
//   add(jobs)    Resolves once the broker has stored the jobs.
//   isIdle()     Whether a worker waits for a job, as far as the broker can tell.
//   takeRest()   With no worker running, the jobs that the broker would still hand out.
//   failed()     The jobs that the broker keeps as failed, unless it hands those out again.
//   remove()     RabbitMQ and NATS only: makes the broker cancel its consumers.
//   counts()     RabbitMQ and NATS only: the broker's own figures for the queue.
import { AckPolicy, jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect as connectNats, nanos } from '@nats-io/transport-node';
import { connect as connectAmqp } from 'amqplib';
import { Queue } from 'bullmq';
import { afterSpec } from '../../support/teardown.js';
import { openRedis } from '../clients/open-redis.js';
import { until } from '../clients/until.js';
import { startRedisServer } from '../deploy/redis-server.js';
import { startNatsServer } from './servers.js';

/** So long that a message comes again only if the worker has given it back. */
const ACK_WAIT = 3_600_000;

export async function openRedisList() {
  const { redis, url } = await openRedis();
  return {
    url,
    add: (jobs) => redis.rPush('jobs', jobs),
    isIdle: async () => (await redis.exists(['jobs', 'jobs:active'])) === 0,
    takeRest: () => redis.lRange('jobs', 0, -1),
    failed: () => redis.lRange('jobs:active', 0, -1),
  };
}

export async function openAmqpQueue(url) {
  const connection = await connectAmqp(url, { noDelay: true });
  afterSpec(() => connection.close());
  const channel = await connection.createConfirmChannel();
  for (const queue of ['jobs', 'failed']) await channel.deleteQueue(queue);
  await channel.assertQueue('failed');
  await channel.assertQueue('jobs', { deadLetterExchange: '', deadLetterRoutingKey: 'failed' });

  async function takeAll(queue) {
    const jobs = [];
    for (let message; (message = await channel.get(queue, { noAck: true }));) jobs.push(message.content.toString());
    return jobs;
  }

  return {
    url,
    async add(jobs) {
      for (const job of jobs) channel.sendToQueue('jobs', Buffer.from(job));
      await channel.waitForConfirms();
    },
    async isIdle() {
      const { messageCount, consumerCount } = await channel.checkQueue('jobs');
      return messageCount === 0 && consumerCount === 1;
    },
    takeRest: () => takeAll('jobs'),
    async failed() {
      await until(async () => (await channel.checkQueue('failed')).messageCount > 0);
      return takeAll('failed');
    },
    remove: () => channel.deleteQueue('jobs'),
    counts: () => channel.checkQueue('jobs'),
  };
}

export async function openJetStream() {
  const url = await startNatsServer();
  const nats = await connectNats({ servers: url });
  afterSpec(() => nats.close());
  const [client, manager] = [jetstream(nats), await jetstreamManager(nats)];
  const setAckWait = (ms) => manager.consumers.update('jobs', 'workers', { ack_wait: nanos(ms) });
  await manager.streams.add({ name: 'jobs', subjects: ['jobs'] });
  await manager.consumers.add('jobs', {
    durable_name: 'workers',
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(ACK_WAIT),
  });
  const consumer = await client.consumers.get('jobs', 'workers');

  async function isEmpty() {
    const info = await consumer.info();
    return info.num_pending + info.num_ack_pending === 0;
  }

  return {
    url,
    add: (jobs) => Promise.all(jobs.map((job) => client.publish('jobs', job))),
    isIdle: async () => (await isEmpty()) && (await consumer.info()).num_waiting > 0,
    async takeRest() {
      if (await isEmpty()) return [];
      // A message that was on its way to a worker at its drain comes again only after the ack wait.
      await setAckWait(100);
      const jobs = new Set();
      const messages = await consumer.consume({ callback: (message) => (jobs.add(message.string()), message.ack()) });
      await until(isEmpty);
      await messages.close();
      await setAckWait(ACK_WAIT);
      return [...jobs];
    },
    remove: () => consumer.delete(),
    counts: () => consumer.info(),
  };
}

export async function openBullQueue() {
  const { url } = await startRedisServer();
  const queue = new Queue('jobs', { connection: { url } });
  afterSpec(() => queue.close());
  await queue.waitUntilReady();
  const jobsIn = async (state) => (await queue.getJobs(state)).map((job) => job.data);
  return {
    url,
    add: (jobs) => queue.addBulk(jobs.map((data) => ({ name: 'job', data }))),
    isIdle: async () => (await queue.getJobCountByTypes('waiting', 'active')) === 0,
    takeRest: () => jobsIn('waiting'),
    failed: () => jobsIn('failed'),
  };
}
