import { startServer } from '../support/processes.js';
import { formatSamples, printTable } from '../support/statistics.js';
import { loadGrpc, loadHttp } from './load.js';

// Two processes of one program differ by several percent, so each server is started afresh a few times.
const STARTS = 5;
const ROUNDS = 30;
const ROUND_MS = 100;
const WARM_UP_MS = 2000;

async function measureRound(server, load) {
  const [cpuBefore, start] = [await server.cpuMicroseconds(), performance.now()];
  const answered = await load(server.port, ROUND_MS);
  const seconds = (performance.now() - start) / 1000;
  return { rate: answered / seconds, cpu: ((await server.cpuMicroseconds()) - cpuBefore) / answered };
}

/** Pairs of neighbouring rounds, `[bare, ours]`, which take turns at going first. */
async function compare(file, load) {
  const pairs = [];
  for (let start = 0; start < STARTS; start++) {
    const servers = await Promise.all(
      ['bare', 'stoptree'].map((kind) => startServer(new URL(file, import.meta.url), kind)),
    );
    try {
      for (const { port } of servers) await load(port, WARM_UP_MS);
      for (let round = 0; round < ROUNDS; round++) {
        const pair = [];
        for (const index of round % 2 ? [0, 1] : [1, 0]) pair[index] = await measureRound(servers[index], load);
        pairs.push(pair);
      }
    } finally {
      for (const server of servers) server.kill('SIGKILL');
    }
  }
  return pairs;
}

function rows(name, pairs) {
  const row = (title, figure) => [
    `${name}, ${title}`,
    formatSamples(pairs.map(([bare]) => bare[figure])),
    formatSamples(pairs.map(([, ours]) => ours[figure])),
    formatSamples(
      pairs.map(([bare, ours]) => (100 * ours[figure]) / bare[figure]),
      '%',
    ),
  ];
  return [row('requests a second', 'rate'), row('µs of CPU a request', 'cpu')];
}

export async function throughput() {
  printTable([
    ['', 'Bare', 'stoptree', 'Ratio'],
    ...rows('HTTP', await compare('http-server.js', loadHttp)),
    ...rows('gRPC', await compare('grpc-server.js', loadGrpc)),
  ]);
}
