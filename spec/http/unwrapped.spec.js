/* eslint-disable @typescript-eslint/no-misused-promises -- These specs are about listeners whose promise Node drops. */
import { hasSubscribers } from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { PassThrough } from 'node:stream';
import { getRequestListener } from '@hono/node-server';
import { expect } from 'chai';
import express from 'express';
import express4 from 'express4';
import { Hono } from 'hono';
import Koa from 'koa';
import sinon from 'sinon';
import { formatSnapshot, snapshot } from 'stoptree';
import { httpHandler, requestContext } from 'stoptree/http';
import { expectWaitFor, get, hangUp, outlastsDrain, slowWork } from '../integrations/shared-behaviours.js';
import { head, HTTP2_SERVERS, startHttp, startKind } from '../support/http.js';
import { afterTime, LIMIT, loggedRoot } from '../support/presumed.js';
import { deferred, never, turn } from '../support/promises.js';
import { connectPeer, listenBare } from '../support/sockets.js';
import { unhandledDuring } from '../support/unhandled.js';

async function serve(listenerOrServer) {
  const server = typeof listenerOrServer === 'function' ? http.createServer(listenerOrServer) : listenerOrServer;
  const { root, unfinished } = loggedRoot();
  return { ...(await startHttp(server, { root })), server, unfinished };
}

const answerLater = (run) => (request, response) => void run(request).then(() => response.end('thanks'));
const answerWhenDone = (run) => async (request, response) => response.end(await run(request));
const answerFirst = (run) => async (request, response) => {
  response.end('thanks');
  await run(request);
};

/** Each makes a listener whose route awaits `run(nodeRequest)`, as its framework's own manual would write it. */
const LISTENERS = {
  'an async listener': answerWhenDone,
  'a listener that answers from a callback': answerLater,
  'a listener that returns a promise': (run) => (request) => run(request),
  'an async listener that hands over to a callback': (run) => async (request, response) =>
    answerLater(run)(request, response),
  'an async route of Express 5': (run) => express().get('/', answerWhenDone(run)),
  'a route of Express 5 that never answers': (run) => express().get('/', (request) => run(request)),
  'a callback route of Express 5, behind middleware that outlasts it': (run) =>
    express()
      .use(async (request, _, next) => {
        next();
        await requestContext(request).done;
      })
      .get('/', answerLater(run)),
  'an error handler in a nested router of Express 5': (run) =>
    express()
      .use(express.Router().get('/', (request) => requestContext(request).done.then((error) => Promise.reject(error))))
      // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express knows an error handler by its length.
      .use((_error, request, _response, _next) => run(request)),
  'an async route of Express 4': (run) => express4().get('/', answerWhenDone(run)),
  'a route of Koa': (run) => new Koa().use(async (exchange) => (exchange.body = await run(exchange.req))).callback(),
  'a route of Hono': (run) =>
    getRequestListener(new Hono().get('/', async (c) => c.text(await run(c.env.incoming))).fetch),
};

describe('serveHttp, once the client of a handler that nobody wrapped has gone', () => {
  for (const [title, create] of Object.entries(LISTENERS)) {
    it(`waits for ${title}, and no longer`, async () => {
      const work = slowWork();
      const app = await serve(create(work.run));
      const arrived = once(app.server, 'request').then(([request]) => requestContext(request));
      await hangUp(app, arrived);
      await work.arrived;
      await expectWaitFor(app, work, 'GET /');
      expect(app.unfinished()).to.eql([]);
    });
  }

  for (const [title, wrap] of [
    ['a listener', (route) => route],
    ['a route of Express 5', (route) => express().get('/', route)],
  ]) {
    it(`waits for what ${String(title)} does after its answer`, async () => {
      const work = slowWork();
      const app = await serve(wrap(answerFirst(work.run)));
      expect((await get(app)).body).to.equal('thanks');
      await expectWaitFor(app, work, 'GET /');
    });
  }

  it('waits for work after an answer when the drain comes in the same turn as that answer', async () => {
    const work = slowWork();
    const app = await serve((request, response) => {
      response.end().on('finish', () => {
        request.socket.destroy();
        app.ctx.drain();
      });
      return work.run(request);
    });
    await (await connectPeer(app.port)).write(head());
    await app.ctx.untilDrain.done;
    await expectWaitFor(app, work, 'GET /');
  });

  it('waits until the end of a response that begins after the hang-up', async () => {
    const work = slowWork();
    const app = await serve((request, response) => {
      requestContext(request).onDone(() => setImmediate(() => response.writeHead(200).write('a part')));
      answerLater(work.run)(request, response);
    });
    await hangUp(app, work.arrived);
    await expectWaitFor(app, work, 'GET /');
  });

  it('waits for each of several pipelined requests', async () => {
    const works = [slowWork(), slowWork()];
    const app = await serve((request, response) => answerLater(works[request.url[1]].run)(request, response));
    await hangUp(app, works[1].arrived, head('GET /0') + head('GET /1'));
    works[0].finish();
    await expectWaitFor(app, works[1], 'GET /1');
  });

  for (const [event, request] of Object.entries({
    upgrade: head('GET /', 'Upgrade: chat', 'Connection: upgrade'),
    checkContinue: head('GET /', 'Expect: 100-continue'),
  })) {
    it(`waits for an async '${event}' listener`, async () => {
      const work = slowWork();
      const server = http.createServer().on(event, async (message, socket) => {
        if (event === 'upgrade') socket.on('end', () => socket.end()).resume();
        await work.run(message);
      });
      const app = await serve(server);
      await hangUp(app, work.arrived, request);
      await expectWaitFor(app, work, 'GET /');
    });
  }

  for (const [title, event, create] of [
    ['an async listener', 'request', answerWhenDone],
    ['a listener with a callback', 'request', answerLater],
    [
      'a listener that drops its promise',
      'request',
      (run) =>
        (...args) =>
          void answerWhenDone(run)(...args),
    ],
    ["an async 'stream' listener", 'stream', (run) => async (stream) => run(stream)],
    ["a 'stream' listener with a callback", 'stream', (run) => (stream) => void run(stream).then(() => stream.close())],
  ]) {
    it(`waits for ${String(title)} whose HTTP/2 stream was reset`, async () => {
      const [work, { root, unfinished }] = [slowWork(), loggedRoot()];
      const kind = { ...HTTP2_SERVERS.h2c, create: () => http2.createServer() };
      const app = await startKind(kind, { root });
      if (event === 'stream') app.server.removeAllListeners('request').removeAllListeners('stream');
      app.server.on(event, create(work.run));
      const session = await app.connect();
      const stream = session.request();
      const ctx = await work.arrived;
      stream.close(http2.constants.NGHTTP2_CANCEL);
      await ctx.done;
      session.close();
      await expectWaitFor(app, work, 'GET /');
      expect(unfinished()).to.eql([]);
    });
  }

  for (const [title, answer] of Object.entries({
    'had begun its answer': (response) => response.write('a part'),
    'was piping a stream that had nothing yet': (response) => new PassThrough().pipe(response),
    'then destroys its response': (response, ctx) => void ctx.done.then(() => response.destroy()),
    'is then told that its write has failed': (response, ctx) =>
      void ctx.done.then(() => response.write('a', () => {})),
    'then pipes a stream': (response, ctx) => void ctx.done.then(() => new PassThrough().pipe(response)),
  })) {
    it(`does not wait for a listener that ${title}`, async () => {
      const arrived = deferred();
      const app = await serve((request, response) => {
        answer(response, requestContext(request));
        arrived.resolve(requestContext(request));
      });
      await hangUp(app, arrived.promise);
      expect(await outlastsDrain(app)).to.equal(false);
      expect(app.unfinished()).to.eql([]);
    });
  }

  it('does not wait for a listener that waits only for the end of a body which was cut off', async () => {
    const app = await serve((request, response) => void request.resume().on('end', () => response.end()));
    const arrived = once(app.server, 'request').then(([request]) => requestContext(request));
    await hangUp(app, arrived, `${head('POST /', 'Content-Length: 2')}a`);
    expect(await outlastsDrain(app)).to.equal(false);
  });

  it('lists an httpHandler once, and waits for it beyond the limit', async () => {
    const work = slowWork();
    const app = await serve(express().get('/', httpHandler(work.run)));
    const peer = await connectPeer(app.port);
    await peer.write(head());
    const ctx = await work.arrived;
    await afterTime(LIMIT * 2, () => {
      peer.socket.destroy();
      return ctx.done;
    });
    expect(formatSnapshot(snapshot(app.ctx)).match(/GET \/|×/g)).to.eql(['GET /']);
    await expectWaitFor(app, work, 'GET /');
    expect(app.unfinished()).to.eql([]);
  });

  it('does not wait once it has been cancelled', async () => {
    const work = slowWork();
    const app = await serve(answerWhenDone(work.run));
    await hangUp(app, work.arrived);
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    app.ctx.cancel();
    await app.served;
    expect(clock.countTimers()).to.equal(0);
  });
});

describe('the wait for a handler that nobody wrapped', () => {
  async function hangUpAndWait(listener, work, ms) {
    const app = await serve(listener);
    const peer = await connectPeer(app.port);
    await peer.write(head());
    const ctx = await work.arrived;
    await afterTime(ms, () => {
      peer.socket.destroy();
      return ctx.done;
    });
    return app;
  }

  for (const title of Object.keys(LISTENERS).slice(0, 3)) {
    it(`lasts until just before the limit, for ${title}`, async () => {
      const work = slowWork();
      const app = await hangUpAndWait(LISTENERS[title](work.run), work, LIMIT - 100);
      expect(await outlastsDrain(app)).to.equal(true);
    });

    it(`ends at the limit, and ${title} is then named`, async () => {
      const work = slowWork();
      const app = await hangUpAndWait(LISTENERS[title](work.run), work, LIMIT);
      expect(await outlastsDrain(app)).to.equal(false);
      expect(app.unfinished()).to.eql(['GET /']);
    });

    it(`does not name ${title} that has finished since the limit`, async () => {
      const work = slowWork();
      const app = await hangUpAndWait(LISTENERS[title](work.run), work, LIMIT);
      work.finish();
      await turn();
      await turn();
      expect(await outlastsDrain(app)).to.equal(false);
      expect(app.unfinished()).to.eql([]);
    });
  }

  for (const [sign, listener, names] of [
    ['only its missing answer', answerLater, []],
    ['its promise', answerWhenDone, ['GET /']],
  ]) {
    it(`${names.length > 0 ? 'still names' : 'forgets'} one after a minute, if ${String(sign)} shows it`, async () => {
      const work = slowWork();
      const app = await hangUpAndWait(listener(work.run), work, LIMIT);
      sinon.useFakeTimers({ toFake: ['performance'] }).tick(process.uptime() * 1000 + 61_000);
      await outlastsDrain(app);
      expect(app.unfinished()).to.eql(names);
    });
  }

  it('keeps neither the requests of handlers that never settle, nor more than 1,000 of their names', async () => {
    const count = 1200;
    const requests = [];
    const arrived = deferred();
    const app = await serve(async (request) => {
      if (requests.push(new WeakRef(request)) === count) arrived.resolve(requestContext(request));
      await never();
    });
    const peer = await connectPeer(app.port);
    await peer.write(head().repeat(count));
    const ctx = await arrived.promise;
    await afterTime(LIMIT, () => {
      peer.socket.destroy();
      return ctx.done;
    });
    await outlastsDrain(app);
    globalThis.gc();
    // The peer and the list of connections may still have the latest.
    expect(requests.filter((request) => request.deref()).length).to.be.below(count / 100);
    expect(app.unfinished()).to.eql(['GET / ×1000']);
  });
});

describe("serveHttp's watch on a server's listeners", () => {
  const error = new Error('no stock');

  it('leaves the listeners as they were, and calls them as Node does', async () => {
    const calls = [];
    const server = http.createServer();
    const removed = () => calls.push('removed');
    function first(_, response) {
      calls.push(this === server, server.listeners('request')[0] === first);
      server.off('request', removed);
      response.end();
    }
    server.on('request', first).on('request', removed);
    server.once('request', () => calls.push('once'));
    server.on('newListener', (event) => event === 'request' && calls.push('added'));
    const app = await serve(server);
    await get(app);
    await get(app);
    expect(calls).to.eql([true, true, 'removed', 'once', true, true]);
    expect(server.rawListeners('request')).to.eql([first]);
  });

  it('goes through a patch of emit from before it, and one from after it', async () => {
    const work = slowWork();
    const server = http.createServer(answerFirst(work.run));
    const seen = [];
    const trace = (name) => {
      const emit = server.emit.bind(server);
      server.emit = (...args) => {
        if (args[0] === 'request') seen.push(name);
        return emit(...args);
      };
    };
    trace('before');
    const app = await serve(server);
    trace('after');
    await get(app);
    expect(seen).to.eql(['after', 'before']);
    await expectWaitFor(app, work, 'GET /');
  });

  const failLater = (response) => once(response.end(), 'close').then(() => Promise.reject(error));
  for (const [title, listener, expected] of [
    ['an async listener', async (_, response) => await failLater(response), [error]],
    ['a listener that returns a promise', (_, response) => failLater(response), [error]],
    [
      'a listener that handles the promise which it returns',
      (_, response) => {
        const failure = failLater(response);
        failure.catch(() => {});
        return failure;
      },
      [],
    ],
  ]) {
    it(`leaves the rejection of ${String(title)} as it is on a bare server`, async () => {
      const port = await listenBare(http.createServer(listener));
      const app = await serve(listener);
      expect(await unhandledDuring(() => get({ port }))).to.eql(expected);
      expect(await unhandledDuring(() => get(app))).to.eql(expected);
      app.ctx.drain();
      await app.served;
      expect(app.unfinished()).to.eql([]);
    });
  }

  it("leaves captureRejections to answer for a listener's failure", async () => {
    EventEmitter.captureRejections = true;
    const server = http.createServer(async () => Promise.reject(error));
    EventEmitter.captureRejections = false;
    const app = await serve(server);
    expect(await unhandledDuring(async () => expect((await get(app)).status).to.equal(500))).to.eql([]);
  });

  it('does not start a lazy thenable that a listener returns', async () => {
    const then = sinon.spy();
    await get(await serve((_, response) => response.end() && { then }));
    sinon.assert.notCalled(then);
  });

  it("listens to Express's channel only while it serves", async () => {
    const name = 'tracing:express.router.request:start';
    const app = await serve(() => {});
    expect(hasSubscribers(name)).to.equal(true);
    await outlastsDrain(app);
    expect(hasSubscribers(name)).to.equal(false);
  });
});
