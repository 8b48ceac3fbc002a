// The recipes for amqplib and JetStream, as they are printed, with their context ended at every point.
import { expect } from 'chai';
import { createLifecycle, endedBy, sleep, wait } from 'stoptree';
import { compileSnippet } from '../interop/clients/snippets.js';
import { openAmqpQueue, openJetStream } from '../interop/queues/brokers.js';
import { startRabbitServer } from '../interop/queues/servers.js';
import { blocksUnder } from '../support/manual.js';
import { deferred } from '../support/promises.js';
import { sweeps } from '../support/sweep.js';
import { forAllSpecs } from '../support/teardown.js';

/** A task that runs the recipe on one job. Wherever that ends, the job is finished or still in the queue, and not both. */
async function workingOnce(anchor, queue) {
  const [code] = blocksUnder('docs/queues.md', anchor);
  const { default: run } = await import(await compileSnippet(code, ['app', 'url', 'runJob']));
  return async (ctx) => {
    await queue.add(['tea']);
    const [finished, ran] = [[], deferred()];
    const runJob = (own, job) => sleep(own, 1).then(() => ran.resolve(finished.push(job)));
    const app = createLifecycle(ctx, { cleanupTimeout: 60_000, onEvent() {} });
    try {
      await app.session('setup', () => run({ app, url: queue.url, runJob }));
      await wait(app.context.untilDrain, ran.promise);
    } catch (error) {
      if (!endedBy(app.context, error)) throw error;
    } finally {
      const { clean, failures, abandoned } = await app.stop();
      expect([failures, abandoned, clean || ctx.err !== undefined]).to.eql([[], [], true]);
      expect([...finished, ...(await queue.takeRest())]).to.eql(['tea']);
    }
  };
}

describe('a sweep of the queue recipe', () => {
  let url;
  forAllSpecs(async () => (url = await startRabbitServer()));

  sweeps('for amqplib', async () => workingOnce('amqplib', await openAmqpQueue(url)), { isReal: true });
  sweeps('for JetStream', async () => workingOnce('nats-jetstream', await openJetStream()), { isReal: true });
});
