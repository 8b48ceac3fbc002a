// Usage: node scripts/soak.js [requests]
// Sends mixed HTTP and gRPC requests, with hang-ups and timeouts, to servers in this same process, on loopback.
// Exits with 1 unless the heap, the handles and the context tree end as they stood after the first tenth.
import { all, background } from 'stoptree';
import { connectClients, REQUESTS } from './soak/requests.js';
import { measureAtRest } from './soak/measure.js';
import { startServers } from './soak/servers.js';

const CONCURRENCY = 64;
const SAMPLES = 10;
/** Node closes an HTTP/2 connection that has had more than about 1,000 resets, so clients are replaced before that. */
const REQUESTS_PER_CLIENT = 4000;
/** Room for compiled code. Over a million requests, a leak of 3 bytes each exceeds it. */
const ALLOWED_GROWTH = 2 * 2 ** 20;

const total = Number(process.argv[2] ?? 1_000_000);
if (!Number.isInteger(total) || total < 1000) {
  console.error(`usage: node scripts/soak.js [requests], a whole number from 1000, got ${process.argv[2]}`);
  process.exit(2);
}

const root = background.withCancel({ name: 'soak' });
const servers = await startServers(root);
const began = performance.now();
const samples = [];
let sent = 0;

function* requestsUpTo(count, clients) {
  while (sent < count) {
    const request = REQUESTS[sent++ % REQUESTS.length];
    yield (ctx) => request(ctx, clients);
  }
}

for (let sample = 1; sample <= SAMPLES; sample++) {
  const goal = Math.round((total * sample) / SAMPLES);
  while (sent < goal) {
    const clients = connectClients(servers.ports);
    await all(root, requestsUpTo(Math.min(goal, sent + REQUESTS_PER_CLIENT), clients), { limit: CONCURRENCY });
    clients.close();
  }
  const { heap, handles, contexts } = (samples[sample - 1] = await measureAtRest(root));
  const seconds = ((performance.now() - began) / 1000).toFixed(0);
  const megabytes = (heap / 2 ** 20).toFixed(2);
  console.log(`${sent} requests in ${seconds} s: heap ${megabytes} MB, ${handles} handles, ${contexts} contexts`);
}

root.drain();
await servers.stopped;
root.cancel();

const [first, last] = [samples[0], samples.at(-1)];
const faults = [
  last.heap - first.heap > ALLOWED_GROWTH && `the heap grew by ${last.heap - first.heap} bytes`,
  last.handles > first.handles && `${last.handles - first.handles} handles were left open`,
  last.contexts > first.contexts && `${last.contexts - first.contexts} contexts were left in the tree`,
  servers.failures.length > 0 && `${servers.failures.length} handlers failed, first with ${servers.failures[0].stack}`,
].filter(Boolean);
console.log(faults.length === 0 ? 'flat' : `FAILED: ${faults.join('; ')}`);
process.exitCode = faults.length === 0 ? 0 : 1;
