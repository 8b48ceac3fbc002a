// The manual's leader recipe, with a job that prints what becomes of it. A line on stdin lets a run end.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { blocksUnder } from '../../support/manual.js';
import { runSnippet } from './snippets.js';

const lines = createInterface(process.stdin);

async function runJob(ctx) {
  console.log('job began');
  ctx.untilDrain.onDone(() => console.log('job draining'));
  const mayEnd = once(lines, 'line');
  if (await Promise.race([mayEnd.then(() => false), ctx.done.then(() => true)])) console.log('job cancelled');
  await mayEnd;
  console.log('job ended');
  ctx.throwIfDone();
}

const [recipe] = blocksUnder('docs/postgres.md', 'one-leader-among-many');
const grace = Number(process.argv[2]);
const hurried = recipe
  .replace('every(ctx, 1000', 'every(ctx, 20')
  .replace(/\}\);\n$/, `}, { grace: ${grace}, cleanupTimeout: 60_000 });`);
await runSnippet(hurried, { runJob });
