import { once } from 'node:events';
import { createServer } from 'node:http';
import schedule from '@fastify/schedule';
import sse from '@fastify/sse';
import websocket from '@fastify/websocket';
import { expect } from 'chai';
import Fastify from 'fastify';
import { contextPlugin } from 'stoptree/fastify';
import { serveHttp } from 'stoptree/http';
import { AsyncTask, SimpleIntervalJob } from 'toad-scheduler';
import WebSocket from 'ws';
import { checkedRoot } from '../support/context.js';
import { head, startHttp } from '../support/http.js';
import { loggedRoot } from '../support/presumed.js';
import { deferred, hasSettled, rejection, turn } from '../support/promises.js';
import { listenBare, LOOPBACK, outlastLinger } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { create, serve } from './fastify-app.js';
import { expectWaitFor, get, hangUp, slowWork } from './shared-behaviours.js';

/** Hooks of one kind in each style, on the application and in nested plugins. Each notes its name and its instance. */
function addHooks(kind, events) {
  const addTo = (instance, name) => {
    instance.addHook(kind, async function () {
      await turn();
      events.push(`${name} async ${this === instance}`);
    });
    instance.addHook(kind, (done) => setImmediate(() => done(void events.push(`${name} done`))));
    instance.addHook(kind, () => void events.push(`${name} sync`));
  };
  return (fastify) => {
    addTo(fastify, 'root');
    fastify.register(async (child) => {
      addTo(child, 'child');
      child.register(async (grandchild) => addTo(grandchild, 'grandchild'));
    });
  };
}

async function untilLength(events, length) {
  while (events.length < length) await turn();
  return events;
}

describe("Fastify's start and close hooks, under contextPlugin", () => {
  async function inBareFastify(kind) {
    const events = [];
    const fastify = Fastify();
    addHooks(kind, events)(fastify);
    await fastify.listen({ ...LOOPBACK });
    if (kind === 'onListen') await untilLength(events, 9);
    await fastify.close();
    return events;
  }

  it("runs onListen when serveHttp listens, as Fastify's own listen does", async () => {
    const events = [];
    await serve(addHooks('onListen', events));
    expect(await untilLength(events, 9)).to.eql(await inBareFastify('onListen'));
  });

  it("runs preClose at the drain, as Fastify's own close does, and not again at that", async () => {
    const events = [];
    const app = await serve(addHooks('preClose', events));
    app.ctx.drain();
    await app.served;
    const expected = await inBareFastify('preClose');
    expect(events).to.eql(expected);
    await app.fastify.close();
    expect(events).to.eql(expected);
  });

  it('leaves both to Fastify where it listens and closes by itself', async () => {
    const events = [];
    const { fastify } = await create((fastify) => {
      for (const kind of ['onListen', 'preClose']) fastify.addHook(kind, async () => void events.push(kind));
    });
    const served = serveHttp(checkedRoot(), fastify.server);
    await fastify.listen({ ...LOOPBACK });
    await Promise.all([fastify.close(), served]);
    expect(events).to.eql(['onListen', 'preClose']);
  });

  it('runs neither when the port is taken, so that the server can be served again', async () => {
    const events = [];
    const { server } = await create((fastify) => {
      for (const kind of ['onListen', 'preClose']) fastify.addHook(kind, async () => void events.push(kind));
    });
    const port = await listenBare(createServer());
    await rejection(serveHttp(checkedRoot(), server, { listen: { ...LOOPBACK, port } }));
    expect(events).to.eql([]);
    await startHttp(server);
    expect(events).to.eql(['onListen']);
  });

  it('runs those of the whole application once, when the plugin is in two scopes', async () => {
    const events = [];
    const fastify = Fastify().addHook('preClose', async () => void events.push('preClose'));
    for (const prefix of ['/a', '/b']) fastify.register((scope) => scope.register(contextPlugin), { prefix });
    await fastify.ready();
    const { ctx, served } = await startHttp(fastify.server);
    ctx.drain();
    await served;
    expect(events).to.eql(['preClose']);
  });

  it('runs preClose before a request in flight ends, and onClose after both', async () => {
    const [work, finishHook, events] = [slowWork(), deferred(), []];
    const app = await serve((fastify) => {
      fastify.get('/', work.run);
      fastify.addHook('preClose', async () => {
        work.finish('answered');
        await finishHook.promise;
        events.push('preClose');
      });
      fastify.addHook('onClose', async () => void events.push('onClose'));
    });
    const answer = get(app);
    await work.arrived;
    app.ctx.drain();
    const closed = app.fastify.close();
    expect((await answer).body).to.equal('answered');
    await outlastLinger();
    expect(await hasSettled(app.served)).to.equal(false);
    finishHook.resolve();
    await Promise.all([closed, app.served]);
    expect(events).to.eql(['preClose', 'onClose']);
  });

  it('lets a preClose hook close the server and wait for that', async () => {
    const closed = deferred();
    const app = await serve((fastify) =>
      fastify.addHook('preClose', (done) => fastify.server.close(() => done(closed.resolve()))),
    );
    app.ctx.drain();
    await app.served;
    expect(await hasSettled(closed.promise)).to.equal(true);
  });

  it('logs the failure of either, and goes on to the next', async () => {
    const [events, { root, entries }] = [[], loggedRoot()];
    const addFailing = (fastify) => {
      for (const kind of ['onListen', 'preClose']) {
        fastify.addHook(kind, (done) => done(new Error(`${kind} failed`)));
        fastify.addHook(kind, async () => void events.push(kind));
      }
    };
    const app = await serve(addFailing, { root });
    await untilLength(events, 1);
    app.ctx.drain();
    await app.served;
    expect(events).to.eql(['onListen', 'preClose']);
    expect(app.logged.join()).to.include('onListen failed');
    expect(entries.map(({ message }) => message).join()).to.include('preClose failed');
  });
});

describe("Fastify's official plugins, under contextPlugin", () => {
  async function serveSockets(addRoute, options) {
    const app = await serve(
      (fastify) => fastify.register(websocket).register(async (scope) => addRoute(scope)),
      options,
    );
    const client = new WebSocket(`ws://127.0.0.1:${app.port}`);
    afterSpec(() => client.terminate());
    await once(client, 'open');
    return { ...app, client };
  }

  it('says goodbye to an idle WebSocket at the drain', async () => {
    const app = await serveSockets((fastify) => fastify.get('/', { websocket: true }, () => {}));
    app.ctx.drain();
    const [[code]] = await Promise.all([once(app.client, 'close'), app.served]);
    expect(code).to.equal(1005);
  });

  for (const [title, route] of Object.entries({
    handler: (run) => ({ websocket: true, handler: async (_, request) => run(request) }),
    wsHandler: (run) => ({ handler: () => 'plain', wsHandler: (_, request) => run(request) }),
    "async 'message' listener": (run) => ({
      websocket: true,
      handler: (socket, request) => void socket.on('message', async () => run(request)),
    }),
  })) {
    it(`waits for the ${title} of a WebSocket route, once the drain has closed its socket`, async () => {
      const [work, { root, unfinished }] = [slowWork(), loggedRoot()];
      const app = await serveSockets((fastify) => fastify.get('/', route(work.run)), { root });
      app.client.send('order');
      const ctx = await work.arrived;
      app.ctx.drain();
      await ctx.done;
      await expectWaitFor(app, work, 'GET /');
      expect(unfinished()).to.eql([]);
    });
  }

  it("does not keep what a socket's listener has returned for earlier messages", async () => {
    const results = [];
    const listener = () => {
      const result = {};
      results.push(new WeakRef(result));
      return Promise.resolve(result);
    };
    const handler = (socket) => void socket.on('message', listener);
    const app = await serveSockets((fastify) => fastify.get('/', { websocket: true }, handler));
    for (let count = 0; count < 200; count++) app.client.send('order');
    await untilLength(results, 200);
    await turn();
    globalThis.gc();
    expect(results.filter((result) => result.deref()).length).to.be.below(10);
  });

  it('waits for the handler of an event stream whose client has gone', async () => {
    const work = slowWork();
    const addRoute = async (scope) => scope.get('/', { sse: true }, (request) => work.run(request));
    const app = await serve((fastify) => fastify.register(sse).register(addRoute));
    await hangUp(app, work.arrived, head('GET /', 'Accept: text/event-stream'));
    await expectWaitFor(app, work, 'handler of /');
  });

  for (const when of ['before', 'after']) {
    it(`starts no scheduled task after the drain, and waits for a run of one that was added ${when} it was ready`, async () => {
      const [began, finish] = [deferred(), deferred()];
      let runs = 0;
      const task = new AsyncTask('billing', () => {
        began.resolve(++runs);
        return finish.promise;
      });
      const addJob = ({ scheduler }) =>
        scheduler.addSimpleIntervalJob(new SimpleIntervalJob({ milliseconds: 1 }, task));
      const app = await serve((fastify) => {
        fastify.register(schedule);
        if (when === 'before') fastify.after(() => addJob(fastify));
      });
      if (when === 'after') addJob(app.fastify);
      await began.promise;
      const runsAtDrain = runs;
      await expectWaitFor(app, { finish: finish.resolve }, 'scheduled task billing');
      expect(runs).to.equal(runsAtDrain);
    });
  }

  it('waits for a content-type parser that takes `done`', async () => {
    const work = slowWork();
    const app = await serve((fastify) => {
      fastify.addContentTypeParser('text/csv', (request, _, done) => void work.run(request).then(() => done(null)));
      fastify.post('/', () => 'parsed');
    });
    await hangUp(app, work.arrived, `${head('POST /', 'Content-Type: text/csv', 'Content-Length: 1')}a`);
    await expectWaitFor(app, work, 'POST /');
  });

  it('waits for a route from before the plugin', async () => {
    const work = slowWork();
    const beforePlugin = (fastify) => fastify.get('/', (request) => work.run(request).then(() => 'late'));
    const app = await serve(() => {}, { beforePlugin, root: loggedRoot().root });
    await hangUp(app, work.arrived);
    await expectWaitFor(app, work, 'GET /');
  });
});
