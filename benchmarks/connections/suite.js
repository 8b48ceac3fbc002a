// What a server costs while nothing stops. The bare and the served one run at the same time, under the same clients.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { GET, startServer } from '../support/processes.js';
import { formatSamples, printTable } from '../support/statistics.js';

const STARTS = 3;
const DURATION = 5000;
const IDLE_CONNECTIONS = 1000;
const CONNECTIONS_A_SECOND = 20;

/** As a distant client does, and longer than a linger. */
const TIME_TO_CLOSE = 400;

async function ask(port) {
  const socket = connect({ host: '127.0.0.1', port, allowHalfOpen: true });
  socket.write(GET);
  await once(socket, 'data');
  return socket;
}

async function askAndClose(port) {
  const socket = await ask(port);
  await setTimeout(TIME_TO_CLOSE);
  await once(socket.end(), 'close');
}

/** Each prepares a server, and gives what is then timed. */
const LOADS = {
  [`${IDLE_CONNECTIONS.toLocaleString('en')} idle connections`]: async (port) => {
    const sockets = [];
    while (sockets.length < IDLE_CONNECTIONS) sockets.push(await ask(port));
    // V8 collects what the opening has left within about this time.
    await setTimeout(2 * DURATION);
    return { run: () => setTimeout(DURATION), sockets };
  },
  [`${CONNECTIONS_A_SECOND} short connections a second`]: async (port) => {
    for (let round = 0; round < 5; round++) await Promise.all(Array.from({ length: 200 }, () => askAndClose(port)));
    const count = (CONNECTIONS_A_SECOND * DURATION) / 1000;
    const askLater = (_, index) => setTimeout((index * DURATION) / count).then(() => askAndClose(port));
    return { run: () => Promise.all(Array.from({ length: count }, askLater)), sockets: [] };
  },
};

/** In per cent of a core. */
async function measure(protocol, kind, prepare) {
  const server = await startServer(new URL('server.js', import.meta.url), protocol, kind);
  try {
    const { run, sockets } = await prepare(server.port);
    const [before, start] = [await server.cpuMicroseconds(), performance.now()];
    await run();
    const share = ((await server.cpuMicroseconds()) - before) / 10 / (performance.now() - start);
    for (const socket of sockets) socket.destroy();
    return share;
  } finally {
    server.kill('SIGKILL');
  }
}

export async function connections() {
  const rows = [];
  for (const [load, prepare] of Object.entries(LOADS)) {
    for (const protocol of ['TCP', 'HTTP']) {
      const pairs = [];
      while (pairs.length < STARTS) {
        pairs.push(await Promise.all(['bare', 'served'].map((kind) => measure(protocol, kind, prepare))));
      }
      const column = (index) => pairs.map((pair) => pair[index]);
      rows.push([`${protocol}, ${load}`, formatSamples(column(0), '%'), formatSamples(column(1), '%')]);
    }
  }
  printTable([['Share of a core', 'Bare', 'stoptree'], ...rows]);
}
