// Draws docs/performance.svg from the last `npm run bench -- contexts` on this version of Node.
import { readFileSync, writeFileSync } from 'node:fs';
import { WORKLOADS } from './contexts/workloads.js';
import { RESULTS } from './support/results.js';
import { formatNumber, median } from './support/statistics.js';

const [LABELS, PANEL, DECADE, ROW, TOP] = [120, 250, 33, 24, 62];
const results = JSON.parse(readFileSync(new URL(`contexts-${process.versions.node}.json`, RESULTS), 'utf8'));
const subjects = Object.keys(results);
const workloads = ['derive', 'request', 'fanOut'];
const [width, height] = [LABELS + PANEL * workloads.length, TOP + ROW * subjects.length + 8];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;

function bar(subject, row, workload, column) {
  const ns = median(results[subject][workload]);
  const [x, y, length] = [LABELS + PANEL * column, TOP + ROW * row, Math.round(DECADE * Math.log10(ns))];
  const fill = subject === 'stoptree' ? '#1a7f37' : '#afb8c1';
  return `<rect x="${x}" y="${y}" width="${length}" height="16" fill="${fill}"/>${text(x + length + 5, y + 13, formatNumber(ns))}`;
}

const parts = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="13">`,
  `<rect width="${width}" height="${height}" fill="#fff"/>`,
  text(8, 20, `Nanoseconds per context on Node ${process.versions.node}. Logarithmic scale; shorter is faster.`),
  ...workloads.map((workload, column) =>
    text(LABELS + PANEL * column, TOP - 10, WORKLOADS[workload], 'font-weight="bold"'),
  ),
  ...subjects.flatMap((subject, row) => [
    text(8, TOP + ROW * row + 13, subject),
    ...workloads.map((workload, column) => bar(subject, row, workload, column)),
  ]),
  '</svg>\n',
];
writeFileSync(new URL('../docs/performance.svg', import.meta.url), parts.join('\n'));
