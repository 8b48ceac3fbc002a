import { createReadStream } from 'node:fs';
import { createGzip } from 'node:zlib';
import { iterate } from 'stoptree';
import type { AsyncHandlers } from 'stoptree/grpc';
import { pipeline } from 'stoptree/stream';
import { runWorker } from 'stoptree/worker';
import type { WorkshopHandlers } from './workshop.js';

const { DOWNLOAD_FILE = new URL('workshop.proto', import.meta.url) } = process.env;

// Each `ctx` ends when its client hangs up, when its deadline passes, or when the service runs out of grace.
export const handlers: AsyncHandlers<WorkshopHandlers> = {
  async countPrimes(ctx, { below }) {
    const primes = await runWorker<number>(ctx, new URL('count-primes.js', import.meta.url), { workerData: below });
    return { primes };
  },

  async *download(ctx) {
    const compressed = createGzip();
    // A failure destroys every stage, so the loop below is where it surfaces.
    pipeline(ctx, createReadStream(DOWNLOAD_FILE), compressed).catch(() => {});
    for await (const gzip of iterate<Buffer>(ctx, compressed)) yield { gzip };
  },
};
