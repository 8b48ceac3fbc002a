import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { all, background, endedBy } from 'stoptree';
import { runWorker } from 'stoptree/worker';
import { GET } from '../servers/load.js';
import { startServer } from '../support/processes.js';
import { formatSamples, printTable } from '../support/statistics.js';

async function openConnection(port) {
  const socket = connect(port, '127.0.0.1');
  socket.write(GET);
  await once(socket, 'data');
  return socket;
}

async function signalToExit(connections) {
  const server = await startServer(new URL('server.js', import.meta.url), 'stoptree');
  const openings = Array.from({ length: connections }, () => () => openConnection(server.port));
  const sockets = await all(background, openings, { limit: 200 });
  const closed = Promise.all(sockets.map((socket) => once(socket, 'close')));
  const start = performance.now();
  server.kill('SIGTERM');
  const [code] = await server.exited;
  const elapsed = performance.now() - start;
  if (code !== 0) throw new Error(`the server exited with ${code}`);
  await closed;
  return elapsed;
}

async function cancelToWorker() {
  const slots = new BigInt64Array(new SharedArrayBuffer(16));
  const ctx = background.withCancel();
  const finished = runWorker(ctx, new URL('spinning-worker.js', import.meta.url), { workerData: slots });
  while (Atomics.load(slots, 0) === 0n) await Promise.race([setTimeout(10), finished]);
  const start = process.hrtime.bigint();
  ctx.cancel();
  await finished.catch((error) => endedBy(ctx, error) || Promise.reject(error));
  if (slots[1] === 0n) throw new Error('the worker never saw the cancellation');
  return Number(slots[1] - start) / 1000;
}

async function repeat(times, measure, unit) {
  const samples = [];
  while (samples.length < times) samples.push(await measure());
  return formatSamples(samples, unit);
}

export async function latency() {
  printTable([
    ['From', 'To', 'Time'],
    ['SIGTERM, no connection', 'exit', await repeat(11, () => signalToExit(0), ' ms')],
    ['SIGTERM, 10,000 idle connections', 'exit', await repeat(5, () => signalToExit(10_000), ' ms')],
    ['`cancel()`', "a spinning worker's `finally`", await repeat(31, cancelToWorker, ' µs')],
  ]);
}
