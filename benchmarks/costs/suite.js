import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { measureProgram } from '../support/processes.js';
import { formatNumber, formatSamples, median, printTable } from '../support/statistics.js';

const MEASURE = new URL('measure.js', import.meta.url);

function repeat(rounds, ...program) {
  return Array.from({ length: rounds }, () => measureProgram(...program)).flat();
}

function bundleSize(contents) {
  const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  const { outputFiles } = buildSync({ stdin, bundle: true, minify: true, format: 'esm', write: false });
  return `${gzipSync(outputFiles[0].contents, { level: 9 }).length} bytes`;
}

export function costs() {
  const nanoseconds = (name) => formatSamples(repeat(3, MEASURE, name), ' ns');
  const importTime = (name) => formatSamples(repeat(41, new URL('import-time.js', import.meta.url), name), ' ms');
  printTable([
    ['What', 'Cost'],
    ['`throwIfDone()`', nanoseconds('throwIfDone')],
    ['`throwIfDone()` with a deadline', nanoseconds('throwIfDoneWithDeadline')],
    ['`throwIfDone()` in a worker', nanoseconds('throwIfDoneInWorker')],
    ['A live plain context', formatSamples(repeat(3, MEASURE, 'bytes', 1_000_000), ' bytes')],
    ['Importing `stoptree`', importTime('stoptree')],
    ['Importing a one-line module, for scale', importTime('../support/results.js')],
    ['The tree alone, minified and gzipped', bundleSize("export { background, createKey } from 'stoptree';")],
    ['All of `stoptree`, minified and gzipped', bundleSize("export * from 'stoptree';")],
  ]);
}

export function scale() {
  const row = (title, name, sizes) => {
    const samples = sizes.map((size) => repeat(3, MEASURE, name, size));
    const growth = median(samples.at(-1)) / median(samples[0]);
    return [title, ...samples.map((each) => formatSamples(each, ' ns')), `${formatNumber(growth)}×`];
  };
  const head = (title, sizes) => [title, ...sizes.map(formatNumber), 'Growth'];
  const live = [1000, 10_000, 100_000, 1_000_000];
  const depths = [1, 10, 100, 1000];
  printTable([
    head('Live contexts', live),
    row('Derive and cancel beside them', 'beside', live),
    row('Replace the oldest of them', 'turnover', live),
  ]);
  printTable([head('Values bound', depths), row('Look up the outermost', 'lookup', depths)]);
}
