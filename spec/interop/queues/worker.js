// Runs a compiled recipe of docs/queues.md under `main`. Each job is one request to the spec, which decides when it ends.
import { main } from 'stoptree/process';

const { recipe, needsRedis, url, upstream, options } = JSON.parse(process.argv[2]);
const { default: run } = await import(recipe);

async function runJob(ctx, job) {
  const response = await fetch(upstream, { method: 'POST', body: job, signal: ctx.signal });
  await response.text();
  if (!response.ok) throw new Error(`${job} was refused`);
  console.log(`finished ${job}`);
}

await main(async (ctx, app) => {
  if (!needsRedis) return run({ ctx, app, url, runJob });
  const { createClient } = await import('@redis/client');
  const redis = await createClient({ url }).on('error', console.error).connect();
  app.defer('redis', () => redis.close());
  app.service('jobs', (ctx) => run({ ctx, redis, runJob }));
}, options);
