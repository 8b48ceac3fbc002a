// A program whose parts come from two releases of the package. Its arguments name the one that makes the contexts, the
// one that makes the lifecycle and the server, and those that make the steps, handlers and loops, each in turn.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { setImmediate, setTimeout } from 'node:timers/promises';

const load = async (name) => ({ name, ...(await import(name)), ...(await import(`${name}/http`)) });
const [ofContexts, ofOwners, ...ofWork] = await Promise.all(process.argv.slice(2).map(load));
const quiet = { onEvent() {} };
const LINGER = 5;

/** Work that ends only well after the drain. Timers fire in order, so it outlasts the linger on a slow machine too. */
async function slowly(app, done, what) {
  await app.stopping;
  for (let round = 0; round < 4; round++) await setTimeout(LINGER + 1);
  done.push(what);
}

async function stopAround(start, options) {
  const app = ofOwners.createLifecycle(ofContexts.background, { ...quiet, grace: 60_000, ...options });
  const done = [];
  await start(app, (what) => slowly(app, done, what));
  const { clean, cancelled, abandoned } = await app.stop();
  return { clean, done: [...done], cancelled: cancelled.map(({ name }) => name), abandoned };
}

const results = {};
for (const copy of ofWork) {
  const result = (results[copy.name] = {});
  result.handler = await stopAround(async (app, work) => {
    const server = createServer(copy.httpHandler(() => work('handler')));
    const { port } = await new Promise((onListening) => {
      const options = { listen: { host: '127.0.0.1', port: 0 }, linger: LINGER, onListening };
      app.service('http', (ctx) => ofOwners.serveHttp(ctx, server, options));
    });
    const request = get({ host: '127.0.0.1', port }).on('error', () => {});
    const [incoming] = await once(server, 'request');
    request.destroy();
    await copy.requestContext(incoming).done;
  });
  result.deferred = await stopAround(
    (app) => {
      const inner = copy.createLifecycle(copy.background, quiet);
      void inner.session('send', (ctx) => ctx.done);
      app.defer('mailer', inner);
    },
    { grace: 0, cleanupTimeout: 2000 },
  );
  if (!copy.step) continue;
  result.step = await stopAround(async (app, work) => {
    await app.session('request', (ctx) => void copy.step(ctx.withoutCancel(), 'receipt', () => work('step')));
  });
  result.loop = await stopAround(async (app, work) => {
    copy.every(app.context, 60_000, () => work('run')).catch(() => {});
    await setImmediate();
  });
  result.stuck = await stopAround((app) => void copy.step(app.context, 'deaf', () => new Promise(() => {})), {
    grace: 0,
    cleanupTimeout: 20,
  });
}
console.log(JSON.stringify(results));
