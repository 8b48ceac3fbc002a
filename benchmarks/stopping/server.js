// One HTTP server, stopped on SIGTERM in the way that each library's own manual shows.
import { createServer } from 'node:http';
import { announce } from '../support/processes.js';

const listen = { host: '127.0.0.1', port: 0, backlog: 4096 };
const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
  setTimeout(() => response.end('hello'), 2);
});
const exit = () => process.exit();

function listenUntilSignal(stop) {
  if (stop) process.once('SIGTERM', stop);
  server.listen(listen, () => announce(server.address()));
}

const subjects = {
  async stoptree() {
    const [{ main }, { serveHttp }] = await Promise.all([import('stoptree/process'), import('stoptree/http')]);
    const serve = (ctx) => serveHttp(ctx, server, { listen, onListening: announce });
    await main((ctx, app) => app.service('http', serve), { onEvent() {} });
  },
  async 'http-terminator'() {
    const { createHttpTerminator } = await import('http-terminator');
    const terminator = createHttpTerminator({ server });
    listenUntilSignal(() => terminator.terminate().then(exit));
  },
  async stoppable() {
    const { default: stoppable } = await import('stoppable');
    stoppable(server);
    listenUntilSignal(() => server.stop(exit));
  },
  async 'http-graceful-shutdown'() {
    const { default: gracefulShutdown } = await import('http-graceful-shutdown');
    gracefulShutdown(server);
    listenUntilSignal();
  },
  'server.close()': () => listenUntilSignal(() => server.close(exit)),
};

await subjects[process.argv[2]]();
