// Starts the whole shop, one process of each kind, and stops it on Ctrl-C. README.md describes it.
//
//   DATABASE_URL=postgres://localhost/postgres node --import tsx examples/shop/start.ts
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { type Context, wait } from 'stoptree';
import { runProcess } from 'stoptree/child';
import { httpHandler, serveHttp } from 'stoptree/http';
import { query } from 'stoptree/pg';
import { main } from 'stoptree/process';
import { createPool } from './database.js';
import { GRACE } from './settings.js';

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));

async function createTables(ctx: Context): Promise<void> {
  const pool = createPool();
  try {
    await query(ctx, pool, await readFile(pathOf('schema.sql'), { encoding: 'utf8', signal: ctx.signal }));
  } finally {
    await pool.end();
  }
}

/** It stands in for a mail service, and prints what it is sent. */
const mailbox = createServer(
  httpHandler(async (_ctx, request, response) => {
    console.log(`mail: ${await text(request)}`);
    response.end();
  }),
);

await main(
  async (ctx, app) => {
    await createTables(ctx);

    // A service with `stopOn: 'cleanup'` stops after the others, last in first out. So each outlasts those that call it.
    const listening = new Promise((onListening) => {
      const options = { listen: { host: '127.0.0.1', port: 0 }, onListening };
      app.service('mailbox', (ctx) => serveHttp(ctx, mailbox, options), { stopOn: 'cleanup' });
    });
    const { port } = (await wait(ctx, listening)) as AddressInfo;

    const env = { MAIL_URL: `http://127.0.0.1:${port}`, ...process.env };
    const program = (file: string) => (ctx: Context) =>
      runProcess(ctx, process.execPath, ['--import', 'tsx', pathOf(file)], { env, stopOn: 'drain' });
    app.service('worker', program('worker.ts'), { stopOn: 'cleanup' });
    app.service('orders', program('orders.ts'), { stopOn: 'cleanup' });
    app.service('front', program('front.ts'));
  },
  // The front may use a whole grace, and then the worker another.
  { name: 'shop', grace: 2 * GRACE },
);
