// Runs server.js in several processes on one port, replaces any that dies, and stops them all in order.
// Like server.js, it is JavaScript so that bare `node` can run it.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { main } from 'stoptree/process';

const count = Number(process.env.WORKERS ?? availableParallelism());
cluster.setupPrimary({ exec: fileURLToPath(new URL('server.js', import.meta.url)) });

async function superviseWorker(ctx) {
  const worker = cluster.fork();
  // Ctrl-C reaches the workers too, and they could take a signal from here for a second one, which ends their grace.
  // A message never counts as that, but is lost on a worker that is still starting.
  const askToStop = () => worker.send('shutdown', ignoreClosedChannel);
  worker.once('listening', () => ctx.untilDrain.onDone(askToStop));
  ctx.onDone(() => worker.process.kill('SIGKILL'));

  const [code, signal] = await once(worker, 'exit');
  if (code !== 0) throw new Error(`process ${worker.process.pid} ended with ${signal ?? code}`);
}

function ignoreClosedChannel() {}

await main(
  (_, app) => {
    for (let number = 1; number <= count; number++) app.service(`worker ${number}`, superviseWorker, { restart: true });
  },
  // Longer than a worker's whole stop: 7 s of grace and 2 s of cleanup.
  { grace: 9500, cleanupTimeout: 400 },
);
