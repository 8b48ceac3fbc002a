import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, formatSnapshot, isContext, sleep, snapshot } from 'stoptree';
import { requestContext, setRequestContext } from 'stoptree/http';
import { head } from '../support/http.js';
import { deferred, hasSettled, rejection, turn } from '../support/promises.js';
import { connectPeer, outlastLinger } from '../support/sockets.js';

export const TENANT = createKey('tenant');

export async function get({ port }, path = '/') {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } });
  return { status: response.status, body: await response.text() };
}

/** Sends a request, and hangs up once `arrived` has given its context. Resolves when the server has noticed. */
export async function hangUp({ port }, arrived, request = head()) {
  const peer = await connectPeer(port);
  await peer.write(request);
  const ctx = await arrived;
  peer.socket.destroy();
  await ctx.done;
}

/** Drains a server that has no client left, and says whether it went on waiting all the same. */
export async function outlastsDrain({ ctx, served, server }) {
  const closed = once(server, 'close');
  ctx.drain();
  await Promise.race([closed, outlastLinger()]);
  await outlastLinger();
  return !(await hasSettled(served));
}

/** Work that the spec finishes. `run` takes Node's request, a wrapper of it, or its context. */
export function slowWork() {
  const [arrived, finish] = [deferred(), deferred()];
  return {
    arrived: arrived.promise,
    finish: finish.resolve,
    run: (request) => {
      arrived.resolve(isContext(request) ? request : requestContext(request.raw ?? request));
      return finish.promise;
    },
  };
}

/** Drains a server whose client has gone, and checks that it waits under this name, until `work` is finished. */
export async function expectWaitFor(app, work, name) {
  const hasWaited = await outlastsDrain(app);
  const running = formatSnapshot(snapshot(app.ctx));
  work.finish();
  await app.served;
  expect(hasWaited, 'the stop waited').to.equal(true);
  expect(running).to.include(name);
}

/** The body of a response, which does `work` after its first chunk and again when it is ended. */
export async function* slowChunks(ctx, work, windUp) {
  try {
    yield 'first';
    await work.run(ctx);
    yield 'second';
  } finally {
    await windUp?.run(ctx);
  }
}

/** Checks that a stop waits for a callback that never comes, but only for 5 s after the hang-up. */
export async function expectPatience(app, arrived) {
  const peer = await connectPeer(app.port);
  await peer.write(head());
  const ctx = await arrived;
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  peer.socket.destroy();
  await ctx.done;
  clock.tick(4999);
  await turn();
  await turn();
  const running = snapshot(app.ctx).children;
  clock.tick(1);
  clock.restore();
  app.ctx.drain();
  await app.served;
  expect(running).not.to.deep.equal([]);
}

/**
 * What every integration promises of a handler. `start(handle, { before, ...serveOptions })` serves
 * `handle(ctx, nodeResponse)` at GET /, behind the middleware `before(nodeRequest)`. It resolves with what
 * `startServing` gives, the `server`, and `logged`: the lines that the framework has logged as warnings or worse.
 */
export function itTreatsHandlersAlike(start, { handlerName }) {
  it('gives a handler the context that middleware has set', async () => {
    const before = (request) => setRequestContext(request, requestContext(request).withValue(TENANT, 'acme'));
    const app = await start((ctx) => ctx.value(TENANT), { before });
    expect(await get(app)).to.deep.equal({ status: 200, body: 'acme' });
  });

  it('answers a request that is in flight at the drain', async () => {
    const app = await start(async (ctx) => {
      app.ctx.drain();
      await sleep(ctx, 1);
      return 'finished';
    });
    expect(await get(app)).to.deep.equal({ status: 200, body: 'finished' });
    await app.served;
  });

  it('waits for a handler whose client has gone, and names it meanwhile', async () => {
    const [arrived, finish] = [deferred(), deferred()];
    const app = await start((ctx) => {
      arrived.resolve(ctx);
      return finish.promise;
    });
    await hangUp(app, arrived.promise);
    const hasWaited = await outlastsDrain(app);
    const running = formatSnapshot(snapshot(app.ctx));
    finish.resolve('written');
    await app.served;
    expect(hasWaited).to.equal(true);
    expect(running).to.include(handlerName);
    expect(app.logged).to.deep.equal([]);
  });

  it('logs nothing when a hang-up ends a handler', async () => {
    const arrived = deferred();
    const app = await start((ctx) => {
      arrived.resolve(ctx);
      return sleep(ctx, 600_000);
    });
    await hangUp(app, arrived.promise);
    await outlastsDrain(app);
    await app.served;
    expect(app.logged).to.deep.equal([]);
  });

  it('still logs a real failure that follows a hang-up', async () => {
    const arrived = deferred();
    const app = await start(async (ctx) => {
      arrived.resolve(ctx);
      await ctx.done;
      throw new Error('the order was lost');
    });
    await hangUp(app, arrived.promise);
    await outlastsDrain(app);
    expect(app.logged.join()).to.include('the order was lost');
  });

  it('answers 504 at the deadline, and logs nothing', async () => {
    const app = await start((ctx) => sleep(ctx, 600_000), { timeout: 20 });
    expect((await get(app)).status).to.equal(504);
    expect(app.logged).to.deep.equal([]);
  });

  it('answers 503 when the server is cancelled, even if the handler throws at once', async () => {
    const app = await start((ctx) => {
      app.ctx.cancel();
      ctx.throwIfDone();
    });
    expect((await get(app)).status).to.equal(503);
    expect(app.logged).to.deep.equal([]);
  });

  it("treats the timeout of some other context as the handler's failure", async () => {
    const app = await start(() => sleep(background.withTimeout(1), 600_000));
    expect((await get(app)).status).to.equal(500);
    expect(app.logged).to.have.length(1);
  });

  it('sends a result that comes after the deadline', async () => {
    const shortened = deferred();
    const app = await start(
      async (ctx) => {
        const request = await shortened.promise;
        setRequestContext(request, ctx.withTimeout(0));
        return 'late';
      },
      { before: shortened.resolve },
    );
    expect(await get(app)).to.deep.equal({ status: 200, body: 'late' });
  });

  it('starts no handler under a context that is done', async () => {
    let calls = 0;
    const before = (request) => setRequestContext(request, requestContext(request).withTimeout(0));
    const app = await start(() => ++calls, { before });
    expect((await get(app)).status).to.equal(504);
    expect([calls, app.logged]).to.deep.equal([0, []]);
  });

  it('cuts a response that has begun when its context ends', async () => {
    const hasHead = deferred();
    const app = await start(async (ctx, response) => {
      response.write('a part');
      await hasHead.promise;
      app.ctx.drain();
      await sleep(ctx.untilDrain, 600_000);
    });
    const response = await fetch(`http://127.0.0.1:${app.port}/`);
    hasHead.resolve();
    expect((await rejection(response.text())).message).to.equal('terminated');
    expect(app.logged).to.deep.equal([]);
  });

  it('leaves an answer alone when the handler goes on until its context ends', async () => {
    const app = await start(async (ctx, response) => {
      response.end('whole');
      await sleep(ctx, 600_000);
    });
    expect(await get(app)).to.deep.equal({ status: 200, body: 'whole' });
    app.ctx.drain();
    await app.served;
    expect(app.logged).to.deep.equal([]);
  });
}

/** `start(handle)` is as above, but serves `handle(ctx, fastifyReply)`. */
export function itOutlivesAnAwaitedReply(start) {
  for (const when of ['before', 'after']) {
    it(`does not wait for ever for a streamed reply that is returned ${when} a hang-up`, async () => {
      const arrived = deferred();
      const app = await start(async (ctx, reply) => {
        arrived.resolve(ctx);
        if (when === 'after') await ctx.done;
        return reply.send(new PassThrough());
      });
      await hangUp(app, arrived.promise);
      app.ctx.drain();
      await app.served;
      expect(snapshot(app.ctx).children).to.deep.equal([]);
    });
  }
}
