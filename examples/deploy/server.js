// The service that every deployment in this folder runs. Each of them sets it up through the environment.
// It is JavaScript because Docker, PM2 and systemd run it with bare `node`, as they would a compiled program.
import { createServer } from 'node:http';
import { sleep } from 'stoptree';
import { adminHandler, httpHandler, serveHttp, startAdmin } from 'stoptree/http';
import { main, stopOnFile } from 'stoptree/process';
import { pipeline } from 'stoptree/stream';

const { HOST = '127.0.0.1', PORT = '8080', ADMIN_PORT, ADMIN_TOKEN, STOP_DIR } = process.env;
const { DRAIN_DELAY_MS = '0', GRACE_MS = '7000', CLEANUP_TIMEOUT_MS = '2000' } = process.env;

const routes = httpHandler(async (ctx, request, response) => {
  if (request.url === '/echo') return pipeline(ctx, request, response);
  await sleep(ctx, 20);
  response.end(`hello from ${process.pid}\n`);
});

await main(
  async (ctx, app) => {
    // Without a token, the public port offers only /livez and /readyz.
    const probes = adminHandler(app);
    const server = createServer((request, response) => probes(request, response, () => routes(request, response)));

    if (STOP_DIR) stopOnFile(app, { dir: STOP_DIR });
    if (ADMIN_PORT) {
      const ready = () => server.listening;
      const admin = await startAdmin(app, { host: HOST, port: Number(ADMIN_PORT), token: ADMIN_TOKEN, ready });
      console.log(`admin on port ${admin.address().port}`);
    }

    ctx.untilDrain.onDone(() => console.log('draining'));
    app.defer('database', () => console.log('a real service would close its database here'));
    app.service('http', (ctx) => serveHttp(ctx, server, { listen: { host: HOST, port: Number(PORT) }, onListening }));
  },
  { drainDelay: Number(DRAIN_DELAY_MS), grace: Number(GRACE_MS), cleanupTimeout: Number(CLEANUP_TIMEOUT_MS) },
);

function onListening({ port }) {
  console.log(`process ${process.pid} listening on port ${port}`);
  // For PM2's wait_ready.
  process.send?.('ready');
}
