import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { measureCommand, measureProgram } from '../support/processes.js';
import { RESULTS } from '../support/results.js';
import { formatNumber, formatSamples, median, printTable } from '../support/statistics.js';
import { WORKLOADS } from './workloads.js';

const ROUNDS = 5;
const MEASURE = new URL('measure.js', import.meta.url);
const JAVASCRIPT = {
  stoptree: 'stoptree',
  'vscode-jsonrpc': 'vscode-jsonrpc',
  AbortController: 'abort-controller',
  'AbortSignal.any': 'abort-signal-any',
  Effect: 'effect',
  Effection: 'effection',
};

/** Nanoseconds per context, for each subject and workload. */
export function contexts() {
  const subjects = Object.entries(JAVASCRIPT).map(([name, file]) => [
    name,
    (workload) => measureProgram(MEASURE, file, workload),
  ]);
  const go = buildGo();
  if (go) subjects.splice(1, 0, ['Go', (workload) => measureCommand(go, [workload])]);

  const workloads = Object.keys(WORKLOADS);
  const results = Object.fromEntries(subjects.map(([name]) => [name, {}]));
  // In rounds, so that a slow minute of the machine falls on every subject.
  for (let round = 0; round < ROUNDS; round++) {
    for (const workload of workloads) {
      for (const [name, measure] of subjects) (results[name][workload] ??= []).push(...measure(workload));
    }
  }

  const row = (title, cell) => [title, ...workloads.map(cell)];
  const lead = (peers) => (workload) => {
    const medians = peers
      .filter((name) => results[name]?.[workload].length)
      .map((name) => median(results[name][workload]));
    return medians.length ? `${formatNumber(Math.min(...medians) / median(results.stoptree[workload]))}×` : '';
  };
  printTable([
    row('ns per context', (workload) => WORKLOADS[workload]),
    ...Object.entries(results).map(([name, samples]) =>
      row(name, (workload) => (samples[workload].length ? formatSamples(samples[workload]) : '')),
    ),
    row('Speed against Go', lead(['Go'])),
    row('Speed against the fastest JavaScript peer', lead(Object.keys(JAVASCRIPT).slice(1))),
  ]);
  return results;
}

function buildGo() {
  const binary = fileURLToPath(new URL('context-go', RESULTS));
  const source = fileURLToPath(new URL('subjects/context.go', import.meta.url));
  try {
    execFileSync('go', ['build', '-o', binary, source], { stdio: 'inherit' });
    return binary;
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    console.log('Go is left out: there is no `go` on PATH.\n');
  }
}
