import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { all, background, endedBy } from 'stoptree';
import { runWorker } from 'stoptree/worker';
import { GET, startServer } from '../support/processes.js';
import { formatSamples, printTable } from '../support/statistics.js';
import { STUCK_LIMITS } from './stuck-limits.js';

const BARE = 'server.close()';

async function openConnection(port) {
  const socket = connect(port, '127.0.0.1');
  socket.write(GET);
  await once(socket, 'data');
  return socket;
}

async function signalToExit(connections, subject = 'stoptree') {
  const server = await startServer(new URL('server.js', import.meta.url), subject);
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

/** The time by which the exit comes later than the limits of the stop demand. It is what telling the story costs. */
async function stuckStopOverrun(requests) {
  const server = await startServer(new URL('stuck-server.js', import.meta.url), requests);
  const socket = connect(server.port, '127.0.0.1');
  const routes = 'abcdefghijklmnopqrst';
  for (let id = 0; id < requests; id++) socket.write(GET.replace('/', `/${routes[id % routes.length]}/${id}`));
  await once(socket, 'data');
  socket.destroy();
  // Node builds an error for each request of a closed socket, and that is no part of the stop. The server may answer
  // one message in the turn that brings the close, so only its second answer shows that it has dealt with it.
  await server.cpuMicroseconds();
  await server.cpuMicroseconds();
  const start = performance.now();
  server.kill('SIGTERM');
  const [code] = await server.exited;
  if (code !== 143) throw new Error(`the server exited with ${code}`);
  return performance.now() - start - STUCK_LIMITS.grace - STUCK_LIMITS.cleanupTimeout / 2;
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
    ['The same, with a bare `server.close()`', 'exit', await repeat(5, () => signalToExit(10_000, BARE), ' ms')],
    ['The last limit, 1 stuck request', 'exit', await repeat(11, () => stuckStopOverrun(1), ' ms')],
    ['The last limit, 10,000 stuck requests', 'exit', await repeat(11, () => stuckStopOverrun(10_000), ' ms')],
    ['`cancel()`', "a spinning worker's `finally`", await repeat(31, cancelToWorker, ' µs')],
  ]);
}
