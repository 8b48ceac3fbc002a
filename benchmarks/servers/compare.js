import { startServer } from '../support/processes.js';
import { formatNumber, median, printTable } from '../support/statistics.js';
import { cpuPerRequest } from './h2load.js';

// Two processes of one program differ by several percent, so each server is started afresh several times.
const STARTS = Number(process.env.STARTS ?? 5);
const ROUNDS = 30;
/** Several, so that the code which opens and closes a connection is warm too. */
const WARM_UP_ROUNDS = 20;

/** For each kind of server, its rounds. They take turns, so that a slow moment of the machine falls on all alike. */
async function measureStart(file, kinds, args, send) {
  const servers = await Promise.all(kinds.map((kind) => startServer(new URL(file, import.meta.url), kind, ...args)));
  const rounds = kinds.map(() => []);
  try {
    for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
      for (let turn = 0; turn < servers.length; turn++) {
        const index = (WARM_UP_ROUNDS + round + turn) % servers.length;
        const cpu = await cpuPerRequest(servers[index], send);
        if (round >= 0) rounds[index].push(cpu);
      }
    }
  } finally {
    for (const server of servers) server.kill('SIGKILL');
  }
  return rounds;
}

/** A second bare server is the control. How far it is from 1 shows how far the other ratios can be trusted. */
export async function compare(file, send, baseline, subjects, ...args) {
  const rows = [[baseline, 'bare'], ['The same again, as a control', 'bare'], ...Object.entries(subjects)];
  const kinds = rows.map(([, kind]) => kind);
  const starts = [];
  while (starts.length < STARTS) starts.push(await measureStart(file, kinds, args, send));

  printTable([
    ['Server', 'µs of CPU a request', 'Ratio', `Range over ${STARTS} starts`],
    ...rows.map(([title], index) => {
      const ratios = starts.map((rounds) => median(rounds[index].map((cpu, round) => cpu / rounds[0][round])));
      const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
      const cpu = formatNumber(median(starts.flatMap((rounds) => rounds[index])));
      return index === 0 ? [title, cpu, '', ''] : [title, cpu, median(ratios).toFixed(2), range];
    }),
  ]);
}
