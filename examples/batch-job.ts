// A batch job. On Ctrl-C it finishes the row in hand, saves its place and exits with 130, so that no script takes
// half a run for a whole one. The next run goes on from there.
//
//   node --import tsx examples/batch-job.ts progress.txt [ROWS]
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { type Context, sleep } from 'stoptree';
import { main } from 'stoptree/process';

const [progressFile = 'progress.txt', rows = '100'] = process.argv.slice(2);

await main(async (ctx, app) => {
  let done = existsSync(progressFile)
    ? Number(await readFile(progressFile, { encoding: 'utf8', signal: ctx.signal }))
    : 0;
  // Runs however the job ends: finished, interrupted or failed.
  app.defer('save progress', () => writeFile(progressFile, String(done)));

  while (done < Number(rows) && !ctx.draining) {
    await convertRow(ctx, done + 1);
    done++;
  }
});

/** Stands in for real work. */
async function convertRow(ctx: Context, row: number): Promise<void> {
  await sleep(ctx, 100);
  console.log(`converted row ${row}`);
}
