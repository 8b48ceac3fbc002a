// Next.js with a custom server. A stop answers the requests in flight, and lets the callbacks of after() finish.
//
//   npx next build examples/next
//   UPSTREAM=http://127.0.0.1:9000 PORT=8080 node --import tsx examples/next/server.ts
//   curl -X POST 127.0.0.1:8080/order
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { closeDatabase, serveOptions } from '../orders.js';

// Next's types describe a default export that an ES module does not see.
const next = createRequire(import.meta.url)('next') as typeof import('next').default;

await main(
  async (_, app) => {
    app.defer('database', closeDatabase);

    const site = next({ dir: import.meta.dirname });
    await site.prepare();
    // This waits for the callbacks of after(). Cleanups run last in first out, so the database is still open for them.
    app.defer('next', () => site.close());

    // eslint-disable-next-line @typescript-eslint/no-misused-promises -- serveHttp waits for the listener's promise.
    const server = createServer(site.getRequestHandler());
    app.service('http', (ctx) => serveHttp(ctx, server, serveOptions));
  },
  // Next leaves the rejections of work that it started early, and then did not need, unhandled on purpose.
  { unhandledRejections: 'warn' },
);
