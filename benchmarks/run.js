// npm run bench [-- suite ...]
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { connections } from './connections/suite.js';
import { contexts } from './contexts/suite.js';
import { costs, scale } from './costs/suite.js';
import { postgres } from './postgres/suite.js';
import { express, fastify, grpc, http } from './servers/suite.js';
import { latency } from './stopping/latency.js';
import { loss } from './stopping/loss.js';
import { RESULTS } from './support/results.js';
import { tasks } from './tasks/suite.js';
import { tracing } from './tracing/suite.js';

const suites = {
  contexts,
  scale,
  costs,
  tasks,
  http,
  express,
  fastify,
  grpc,
  connections,
  latency,
  loss,
  postgres,
  tracing,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(suites);
const unknown = chosen.filter((name) => !Object.hasOwn(suites, name));
if (unknown.length > 0) {
  console.error(`No suite is named ${unknown.join(', ')}. There are: ${Object.keys(suites).join(', ')}.`);
  process.exit(2);
}

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`);
console.log('Figures are medians, ± half the range between the quartiles.');
mkdirSync(RESULTS, { recursive: true });
for (const name of chosen) {
  console.log(`\n## ${name}\n`);
  const results = await suites[name]();
  if (results) writeFileSync(new URL(`${name}-${process.versions.node}.json`, RESULTS), JSON.stringify(results));
}
