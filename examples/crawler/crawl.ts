// A command-line tool. It fetches every page of a site that links lead to, and writes how often each word occurs to a
// gzipped file. Ctrl-C ends it at once at any stage, and leaves no half-written file.
//
//   node --import tsx examples/crawler/crawl.ts URL [words.tsv.gz]
import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { createGzip } from 'node:zlib';
import { script } from 'stoptree/process';
import { pipeline } from 'stoptree/stream';
import { runWorker } from 'stoptree/worker';
import type { WordCount } from './count-words.js';
import { fetchSite } from './fetch-site.js';

const [start = '', file = 'words.tsv.gz'] = process.argv.slice(2);

if (!URL.canParse(start)) {
  console.error('Usage: crawl.ts URL [FILE]');
  process.exit(2);
}

await script(async (ctx, app) => {
  const pages = await fetchSite(ctx, new URL(start));
  const worker = new URL('start-count-words.mjs', import.meta.url);
  const counts = await runWorker<WordCount[]>(ctx, worker, { workerData: pages });

  const unfinished = `${file}.part`;
  app.defer('unfinished file', () => rm(unfinished, { force: true }));
  const lines = counts.map(([word, count]) => `${word}\t${count}\n`);
  await pipeline(ctx, lines, createGzip(), createWriteStream(unfinished));
  await rename(unfinished, file);
  console.log(`wrote ${counts.length} words from ${pages.length} pages to ${file}`);
});
