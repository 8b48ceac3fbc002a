// Works through the Redis list `jobs`. However often it is stopped, it loses no job and repeats none.
// A job that fails, outlasts the grace or is in hand at a crash stays in `jobs:active`, for you to requeue.
//
//   REDIS_URL=redis://127.0.0.1:6379 node --import tsx examples/deploy/redis-worker.ts
import { createClient } from '@redis/client';
import { consume, type Context, type Lifecycle, sleep } from 'stoptree';
import { main } from 'stoptree/process';

const { REDIS_URL = 'redis://127.0.0.1:6379' } = process.env;
/** An idle worker notices a stop within this time. */
const BLOCK_SECONDS = 0.5;

type Redis = Awaited<ReturnType<typeof connect>>;

function connect(app: Lifecycle, name: string) {
  const client = createClient({ url: REDIS_URL, socket: { reconnectStrategy: false } });
  client.on('error', (error) => app.fail(name, error));
  return app.resource(
    name,
    () => client.connect(),
    () => client.destroy(),
  );
}

/** A pull is never aborted: Redis may have handed over a job whose reply is still on its way. */
async function* pullJobs(ctx: Context, redis: Redis): AsyncGenerator<string> {
  while (!ctx.draining) {
    const job = await redis.blMove('jobs', 'jobs:active', 'LEFT', 'RIGHT', BLOCK_SECONDS);
    if (job !== null) yield job;
  }
}

await main(async (_, app) => {
  const redis = await connect(app, 'redis');
  // A blocking command holds up everything else on its connection.
  const blocking = await connect(app, 'redis for pulling');

  const handle = async (ctx: Context, job: string) => {
    await sleep(ctx, 5);
    await redis.rPush('results', job);
    await redis.lRem('jobs:active', 1, job);
  };
  const onError = (error: unknown, job: string) => console.error(`job ${JSON.stringify(job)} failed:`, error);
  app.service('jobs', (ctx) => consume(ctx, pullJobs(ctx, blocking), handle, { limit: 8, onError }));
  console.log('waiting for jobs');
});
