// A queue worker. On Ctrl-C or SIGTERM it takes no new job, finishes those in hand, and closes the queue.
//
//   node examples/queue-worker.js
import { consume, sleep } from 'stoptree';
import { main } from 'stoptree/process';

await main(async (_ctx, app) => {
  const queue = await app.resource('queue', openQueue, (_ctx, queue) => queue.close());

  app.service(
    'jobs',
    (ctx) =>
      consume(ctx, queue.jobs(ctx.untilDrain), runJob, {
        limit: 3,
        onError: (error, job) => console.error(`job ${job.id} failed:`, error),
      }),
    // Should the queue's connection break, subscribe again after a pause.
    { restart: true },
  );
});

async function runJob(ctx, job) {
  console.log(`started job ${job.id}`);
  // A drain lets this finish. It is cancelled only if the grace runs out.
  await sleep(ctx, 300);
  console.log(`finished job ${job.id}`);
}

/** Stands in for the client of a real queue. */
function openQueue() {
  let taken = 0;
  return {
    async *jobs(ctx) {
      for (;;) {
        await sleep(ctx, 50);
        yield { id: ++taken };
      }
    },
    close: () => console.log(`closed the queue after ${taken} jobs`),
  };
}
