import { measureProgram } from '../support/processes.js';
import { formatNumber, formatSamples, median, printTable } from '../support/statistics.js';

const MEASURE = new URL('measure.js', import.meta.url);
const ROUNDS = 5;
const SIZES = [10_000, 100_000, 1_000_000];

const COMPARISONS = {
  free: '`createLimiter` and p-limit, with a free place',
  queued: 'The same, with 1,000 callers for 10 places',
  first: '`retry` and p-retry, succeeding at once',
  third: 'The same, succeeding the third time, with no pause',
};

const CROWDS = {
  all: '`all`',
  any: '`any`',
  group: '`group`, with a limit of 10',
  forEach: '`forEach`, with a limit of 10',
  retry: 'Attempts of `retry`, with no pause',
  limiter: 'Callers of one limiter',
  leaving: 'Callers that leave its queue',
};

/** The two take turns, so that a change in the machine's speed reaches both. */
function compare([workload, title]) {
  const samples = { stoptree: [], peer: [] };
  for (let round = 0; round < ROUNDS; round++) {
    for (const subject in samples) samples[subject].push(...measureProgram(MEASURE, `${workload} ${subject}`));
  }
  const { stoptree, peer } = samples;
  return [title, formatSamples(stoptree), formatSamples(peer), formatNumber(median(stoptree) / median(peer))];
}

export function tasks() {
  printTable([['ns per call', 'stoptree', 'The peer', 'Ratio'], ...Object.entries(COMPARISONS).map(compare)]);
  printTable([
    ['ns per task', ...SIZES.map(formatNumber)],
    ...Object.entries(CROWDS).map(([name, title]) => [
      title,
      ...SIZES.map((size) => formatSamples(measureProgram(MEASURE, name, size))),
    ]),
  ]);
}
