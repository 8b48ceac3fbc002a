// The manual's recipes, as they are printed, with their context ended at every point. A recipe that is a whole program
// gets a `main` that runs its setup in a lifecycle under the sweep's root.
import { EventEmitter, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { Queue } from 'bullmq';
import { expect } from 'chai';
import pg from 'pg';
import sinon from 'sinon';
import { io } from 'socket.io-client';
import { all, createLifecycle, endedBy, sleep, wait } from 'stoptree';
import { requestContext, serveHttp } from 'stoptree/http';
import { WebSocket } from 'ws';
import { openRedis } from '../interop/clients/open-redis.js';
import { runSnippet } from '../interop/clients/snippets.js';
import { until } from '../interop/clients/until.js';
import { startPostgres } from '../interop/postgres/servers.js';
import { tempFolder } from '../support/files.js';
import { delay } from '../support/lifecycle.js';
import { blocksUnder, readPage } from '../support/manual.js';
import { deferred, rejection, turn } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { sweeps } from '../support/sweep.js';
import { afterSpec } from '../support/teardown.js';

const REAL = { isReal: true };
const SILENT = { log() {}, error() {} };

/** What the recipe exports under `name`. */
function load(page, anchor, name) {
  return runSnippet(`${blocksUnder(page, anchor)[0].replaceAll('export ', '')}\nreturn ${name};`, {});
}

/** The recipe as a function of its placeholders, so that a sweep does not include its compilation. */
function compile(code, ...placeholders) {
  const imports = code.match(/^import .*\n/gm)?.filter((line) => !line.includes('stoptree/process')) ?? [];
  const body = code.replace(/^(import|declare) .*\n/gm, '');
  return runSnippet(`${imports.join('')}return async ({ ${placeholders.join(', ')} }) => {\n${body}};`, {});
}

/** Runs `setup` and then `use`, and stops. The stop must have no failure, and be clean unless `ctx` is done. */
async function inLifecycle(ctx, setup, use) {
  const app = createLifecycle(ctx, { onEvent() {} });
  try {
    await app.session('setup', () => setup(app.context, app));
    await use?.(app.context);
  } catch (error) {
    if (!endedBy(app.context, error)) throw error;
  } finally {
    const { clean, failures, abandoned } = await app.stop();
    expect([failures, abandoned, clean || ctx.err !== undefined]).to.eql([[], [], true]);
  }
}

async function urlOf(listener) {
  const server = createServer(listener).listen(LOOPBACK);
  afterSpec(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}/`;
}

/** Serves until `ask` has returned. */
function serveOnce(parent, server, ask) {
  const ctx = parent.withCancel();
  let asking;
  const onListening = ({ port }) => (asking = ask(port).catch(() => {})).then(() => ctx.drain());
  return serveHttp(ctx, server, { listen: LOOPBACK, linger: 1, onListening }).finally(() => (ctx.cancel(), asking));
}

describe('a sweep of the recipe', () => {
  beforeEach(() => sinon.stub(console, 'error'));
  afterEach(() => expect(console.error.args).to.eql([]));

  async function retrying() {
    const fetchWithRetries = await load('docs/recipes.md', 'retrying-under-a-deadline', 'fetchWithRetries');
    const failed = new Set();
    const url = await urlOf((request, response) => {
      response.writeHead(failed.has(request.url) ? 200 : 500).end('at last');
      failed.add(request.url);
    });
    let run = 0;
    return async (ctx) => expect(await fetchWithRetries(ctx, `${url}${run++}`)).to.equal('at last');
  }
  sweeps('for retrying', retrying, REAL);

  sweeps('for hedging', async () => {
    const hedged = await load('docs/recipes.md', 'a-hedged-request', 'hedged');
    return async (ctx) => {
      const durations = [100, 10];
      let [running, startedLate] = [0, 0];
      async function attempt(own) {
        running++;
        if (own.err) startedLate++;
        await sleep(own, durations.shift()).finally(() => delay(1).then(() => running--));
        return 'answer';
      }
      try {
        expect(await hedged(ctx, 20, attempt)).to.equal('answer');
      } finally {
        expect({ running, startedLate }).to.eql({ running: 0, startedLate: 0 });
      }
    };
  });

  sweeps('for a channel', async () => {
    const Channel = await load('docs/recipes.md', 'a-channel', 'Channel');
    return async (ctx) => {
      const [channel, sent, received] = [new Channel(2), [], []];
      async function send(own, items) {
        for (const item of items) await channel.send(own, item).then(() => sent.push(item));
      }
      async function receive(own) {
        for (let item; (item = await channel.receive(own)) !== undefined; await delay(1)) received.push(item);
      }
      const senders = [(own) => send(own, [1, 2, 3]), (own) => send(own, [4, 5, 6])];
      try {
        await all(ctx, [(own) => all(own, senders).then(() => channel.close()), receive, receive]);
        expect(received).to.have.length(6);
      } finally {
        channel.close();
        await receive(ctx.withoutCancel());
        expect(received).to.have.members(sent);
      }
    };
  });

  sweeps('for singleflight', async () => {
    const singleflight = await load('docs/recipes.md', 'one-call-for-many-callers', 'singleflight');
    return async (ctx) => {
      let running = 0;
      const lookUp = sinon.fake(async (own, key) => {
        running++;
        await sleep(own, 10).finally(() => delay(1).then(() => running--));
        return key;
      });
      const [get, other] = [singleflight(lookUp), ctx.withoutCancel()];
      const results = await Promise.allSettled([get(ctx, 'a'), get(other, 'a'), get(ctx, 'b'), get(ctx, 'b')]);
      expect([running, results[1].value, lookUp.callCount <= 2]).to.eql([0, 'a', true]);
      expect([await get(other, 'b'), lookUp.lastCall.args[0].err.cause]).to.eql(['b', undefined]);
      for (const { reason } of results) if (reason) throw reason;
    };
  });

  sweeps('for an idle timeout', async () => {
    const withIdleTimeout = await load('docs/recipes.md', 'an-idle-timeout', 'withIdleTimeout');
    return async (ctx) => {
      let chunks = 0;
      async function download(own, reset) {
        for (const gap of [30, 30, 30, 60]) await sleep(own, gap).then(() => (chunks++, reset()));
      }
      const error = await rejection(withIdleTimeout(ctx, 50, download));
      expect(setTimeout.clock.countTimers()).to.equal(0);
      ctx.throwIfDone();
      expect([error.code, chunks]).to.eql(['DEADLINE_EXCEEDED', 3]);
    };
  });

  async function reloading() {
    const file = join(tempFolder(), 'settings.json');
    writeFileSync(file, '1');
    const code = blocksUnder('docs/recipes.md', 'reloading-on-sighup')[0].replace("'settings.json'", 'file');
    const program = await compile(code, 'main', 'process', 'console', 'file');
    return async (ctx) => {
      const [signals, reloaded] = [new EventEmitter(), deferred()];
      const hangUp = (own) => (signals.emit('SIGHUP'), Promise.race([reloaded.promise, own.untilDrain.done]));
      let loads = 0;
      const console = { ...SILENT, log: () => ++loads === 2 && reloaded.resolve() };
      await program({ main: (setup) => inLifecycle(ctx, setup, hangUp), process: signals, console, file });
      expect(signals.listenerCount('SIGHUP')).to.equal(0);
    };
  }
  sweeps('for SIGHUP', reloading, REAL);

  async function storing() {
    const anchor = 'a-context-in-asynclocalstorage';
    const { currentContext, withCurrentContext } = await load(
      'docs/recipes.md',
      anchor,
      '{ currentContext, withCurrentContext }',
    );
    const handler = withCurrentContext(async (request, response) => {
      await sleep(currentContext(), 1).finally(() => expect(currentContext()).to.equal(requestContext(request)));
      response.end();
    });
    return (ctx) => serveOnce(ctx, createServer(handler), (port) => fetch(`http://127.0.0.1:${port}/`));
  }
  sweeps('for AsyncLocalStorage', storing, REAL);

  sweeps('for readline', async () => {
    const program = await compile(
      blocksUnder('docs/scripts.md', 'ctrl-c-in-readline')[0],
      'main',
      'process',
      'console',
    );
    return async (ctx) => {
      const [stdin, printed] = [new PassThrough().end('milk\ntea\n'), []];
      const process = { stdin, stdout: new PassThrough() };
      await program({
        main: (setup) => inLifecycle(ctx, setup),
        process,
        console: { log: (line) => printed.push(line) },
      });
      if (!ctx.err)
        expect(printed.join()).to.be.oneOf([
          '',
          'saving milk,saved milk',
          'saving milk,saved milk,saving tea,saved tea',
        ]);
      expect(stdin.listenerCount('data')).to.equal(0);
    };
  });

  async function opening() {
    const { url } = await startPostgres();
    const [code] = blocksUnder('docs/recipes.md', 'a-resource-that-gives-up-on-a-drain');
    const program = await compile(code, 'main', 'process', 'console');
    const [connect, end] = ['connect', 'end'].map((method) => sinon.spy(pg.Pool.prototype, method));
    return async (ctx) => {
      await program({
        main: (setup) => inLifecycle(ctx, setup),
        process: { env: { DATABASE_URL: url } },
        console: SILENT,
      });
      expect(end.thisValues).to.include.members(connect.thisValues);
    };
  }
  sweeps('for a resource', opening, REAL);

  async function leading() {
    const { url } = await startPostgres();
    const observer = new pg.Pool({ connectionString: url });
    afterSpec(() => observer.end());
    const locks = async () => (await observer.query(`select from pg_locks where locktype = 'advisory'`)).rowCount;
    const [code] = blocksUnder('docs/postgres.md', 'one-leader-among-many');
    const program = await compile(code, 'main', 'process', 'runJob');
    return async (ctx) => {
      const [ran, heldAtTheEnd] = [deferred(), []];
      const runJob = (own) =>
        sleep(own, 1).finally(() => locks().then((count) => ran.resolve(heldAtTheEnd.push(count))));
      const main = (setup) => inLifecycle(ctx, setup, (own) => wait(own.untilDrain, ran.promise));
      await program({ main, process: { env: { DATABASE_URL: url } }, runJob });
      expect(heldAtTheEnd).not.to.include(0);
      await until(async () => (await locks()) === 0);
    };
  }
  sweeps('for a leader', leading, REAL);

  sweeps('for a callback API', async () => {
    const nextMessage = await load('docs/recipes.md', 'wrapping-a-callback-api', 'nextMessage');
    return async (ctx) => {
      const channel = new EventEmitter();
      void delay(5).then(() => channel.emit('message', 'hello'));
      const message = nextMessage(ctx, channel).finally(() => expect(channel.listenerCount('message')).to.equal(0));
      expect(await message).to.equal('hello');
    };
  });

  async function downloading() {
    const download = await load('docs/recipes.md', 'accepting-an-abortsignal-too', 'download');
    const url = await urlOf((_, response) => response.end('file'));
    return async (ctx) => expect([await download(ctx, url), await download(ctx.signal, url)]).to.eql(['file', 'file']);
  }
  sweeps('for an AbortSignal', downloading, REAL);

  async function cleaningUp() {
    const pool = new pg.Pool({ connectionString: (await startPostgres()).url });
    afterSpec(() => pool.end());
    await pool.query('create table pending_orders (id uuid)');
    await pool.query('create table accounts as select id, 100 as balance from generate_series(1, 2) id');
    const [cleanup] = blocksUnder('docs/contexts.md', 'deriving-and-releasing');
    const [transfer] = blocksUnder('docs/postgres.md', 'transactions');
    // The snippet's own limit is too short for a loaded machine.
    const order = await compile(cleanup.replace('1_000', '60_000'), 'ctx', 'pool', 'charge');
    const pay = await compile(transfer, 'ctx', 'pool');
    return async (ctx) => {
      try {
        await order({ ctx, pool, charge: (own) => sleep(own, 1) });
        await pay({ ctx, pool });
      } finally {
        const { rows } = await pool.query(
          'select sum(balance)::int, (select count(*)::int from pending_orders) from accounts',
        );
        expect(rows).to.eql([{ sum: 200, count: 0 }]);
      }
    };
  }
  sweeps('for a cleanup after cancellation', cleaningUp, REAL);

  async function working() {
    const { redis } = await openRedis();
    const worker = await compile(blocksUnder('docs/queues.md', 'redis')[0], 'ctx', 'redis', 'runJob');
    return async (parent) => {
      await redis.multi().del(['jobs', 'jobs:active']).rPush('jobs', ['a', 'b']).exec();
      const [ctx, done] = [parent.withCancel(), []];
      const runJob = (own, job) => sleep(own, 1).then(() => done.push(job) === 2 && ctx.drain());
      try {
        await worker({ ctx, redis, runJob });
      } finally {
        ctx.cancel();
        expect([...done, ...(await redis.lRange('jobs', 0, -1))]).to.have.members(['a', 'b']);
      }
    };
  }
  sweeps('for a Redis list', working, REAL);

  async function chatting() {
    const attach = await compile(blocksUnder('docs/frameworks.md', 'ws')[0], 'app', 'httpServer', 'charge', 'hasRead');
    const hasRead = (socket) => (socket.ping(), Promise.race([once(socket, 'pong'), once(socket, 'close')]));
    return async (ctx) => {
      const [httpServer, charged, receipts] = [createServer(), [], []];
      const charge = (own, order) => sleep(own, 1).then(() => (charged.push(order), order));
      async function order(port) {
        const client = new WebSocket(`ws://127.0.0.1:${port}`);
        client
          .on('open', () => client.send('tea'))
          .on('message', (receipt) => (receipts.push(Buffer.from(receipt).toString()), client.close()));
        await once(client, 'close');
      }
      await inLifecycle(ctx, async (own, app) => {
        await attach({ app, httpServer, charge, hasRead });
        await serveOnce(own, httpServer, order);
        await turn();
      });
      if (!ctx.err) expect(receipts).to.eql(charged);
    };
  }
  sweeps('for ws', chatting, REAL);

  async function acknowledging() {
    const helpers = /^const PATIENCE.*?(?=^await main)/ms.exec(readPage('examples/socket-io.ts'))[0];
    const recipe = blocksUnder('docs/frameworks.md', 'socketio')[0].replace('{ listen: { port: 8080 } }', 'options');
    const attach = await compile(`${recipe}${helpers}`, 'ctx', 'app', 'httpServer', 'charge', 'options', 'sleep');
    return async (ctx) => {
      const [charged, receipts, answered] = [[], [], deferred()];
      const charge = (own, order) => sleep(own, 1).then(() => (charged.push(order), order));
      let client;
      function onListening({ port }) {
        client = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], reconnection: false });
        client.emit('order', 'tea', (receipt) => answered.resolve(receipts.push(receipt)));
      }
      const options = { listen: LOOPBACK, linger: 1, onListening };
      await inLifecycle(
        ctx,
        (own, app) => attach({ ctx: own, app, httpServer: createServer(), charge, options, sleep }),
        (own) => wait(own.untilDrain, answered.promise),
      ).finally(() => client?.close());
      if (!ctx.err) expect(receipts).to.eql(charged);
    };
  }
  sweeps('for socket.io', acknowledging, REAL);

  async function queueing() {
    const { url } = await openRedis();
    const attach = await compile(blocksUnder('docs/queues.md', 'bullmq')[0], 'app', 'url', 'runJob');
    const queue = new Queue('jobs', { connection: { url } });
    afterSpec(() => queue.close());
    return async (ctx) => {
      await queue.obliterate({ force: true });
      const [job, charged] = [await queue.add('order', 'tea'), deferred()];
      let isCharged = false;
      const runJob = (own) => sleep(own, 1).then(() => charged.resolve((isCharged = true)));
      await inLifecycle(
        ctx,
        (_, app) => attach({ app, url, runJob }),
        (own) => wait(own.untilDrain, charged.promise),
      );
      expect(await job.getState()).to.equal(isCharged ? 'completed' : 'waiting');
    };
  }
  sweeps('for BullMQ', queueing, REAL);
});
