// Prints the figures of examples/shop/README.md: npm run build && node spec/interop/shop/compare.js
import { availableParallelism, cpus } from 'node:os';
import { printTable } from '../../../benchmarks/support/statistics.js';
import { runTeardowns } from '../../support/teardown.js';
import { figuresOf } from './figures.js';
import { BASELINE, WITH_STOPTREE } from './system.js';
import { runTrial } from './trial.js';

// The trial's processes are in groups of their own, which Ctrl-C does not reach.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void runTeardowns().finally(() => process.exit(1)));
}

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}\n`);
const withStoptree = figuresOf(await runTrial(WITH_STOPTREE, { restarts: 5 }));
const baseline = figuresOf(await runTrial(BASELINE, { restarts: 5 }));
printTable([
  ['', 'With stoptree', 'Without'],
  ...Object.keys(withStoptree).map((row) => [row, withStoptree[row], baseline[row]]),
]);
