import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { snapshot } from 'stoptree';
import { head } from '../support/http.js';
import { deferred, never, rejection, turn } from '../support/promises.js';
import { connectPeer } from '../support/sockets.js';
import { create, serve } from './fastify-app.js';
import { expectPatience, expectWaitFor, get, hangUp, slowChunks, slowWork } from './shared-behaviours.js';

const BEFORE_HANDLER = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];

/** The ways to write a hook that does `work`. */
const STYLES = {
  'an async': (work) => async (request) => void (await work.run(request)),
  'a promise-returning': (work) => (request) => work.run(request),
  'a callback':
    (work) =>
    (request, ...rest) =>
      void work.run(request).then(() => rest.at(-1)()),
};

describe('contextPlugin, once a client has gone', () => {
  let work;
  beforeEach(() => (work = slowWork()));

  async function expectWaitAfterHangUp(app, name, request) {
    await hangUp(app, work.arrived, request);
    await expectWaitFor(app, work, name);
  }

  /** A hold that is never released fails the spec by its timeout. */
  async function expectNoWait(app, arrived) {
    await hangUp(app, arrived);
    app.ctx.drain();
    await app.served;
  }

  for (const [style, hookFor] of Object.entries(STYLES)) {
    const serveHook = (kind, handler, options) =>
      serve((fastify) => fastify.addHook(kind, hookFor(work)).get('/', handler), options);

    for (const kind of BEFORE_HANDLER) {
      it(`waits for ${style} ${kind} hook, and then starts no handler`, async () => {
        const handler = sinon.stub();
        const app = await serveHook(kind, handler);
        await expectWaitAfterHangUp(app, `${kind} hook`);
        sinon.assert.notCalled(handler);
        expect(app.logged).to.deep.equal([]);
      });
    }

    for (const kind of ['preSerialization', 'onSend', 'onError']) {
      it(`waits for ${style} ${kind} hook`, async () => {
        const app = await serveHook(kind, async () => (kind === 'onError' ? new Error('broken') : {}));
        await expectWaitAfterHangUp(app, `${kind} hook`);
      });
    }

    it(`waits for ${style} onResponse hook`, async () => {
      const app = await serveHook('onResponse', () => 'sent');
      await get(app);
      await expectWaitFor(app, work, 'onResponse hook');
    });

    it(`waits for ${style} onRequestAbort hook, when the last client leaves during the drain`, async () => {
      const arrived = deferred();
      const app = await serveHook('onRequestAbort', (request) => {
        arrived.resolve();
        return request.ctx.done.then(() => 'too late');
      });
      const peer = await connectPeer(app.port);
      await peer.write(head());
      await arrived.promise;
      app.ctx.drain();
      peer.socket.destroy();
      await work.arrived;
      await expectWaitFor(app, work, 'onRequestAbort hook');
    });
  }

  const addRoute = (fastify) => fastify.get('/', () => 'ok');
  const PLACES = {
    'before the plugin': (hook) => serve(addRoute, { beforePlugin: (fastify) => fastify.addHook('preHandler', hook) }),
    'in a nested plugin': (hook) =>
      serve((fastify) => fastify.register(async (child) => void addRoute(child.addHook('preHandler', hook)))),
    'after its route': (hook) => serve((fastify) => addRoute(fastify).addHook('preHandler', hook)),
    'to a route': (preHandler) => serve((fastify) => fastify.get('/', { preHandler }, () => 'ok')),
    "by another plugin's onRoute hook": (hook) =>
      serve((fastify) => addRoute(fastify.addHook('onRoute', (route) => void (route.preHandler = [hook])))),
    'to the not-found handler': (preHandler) =>
      serve((fastify) => fastify.setNotFoundHandler({ preHandler }, () => 'not found')),
  };
  for (const [place, serveHook] of Object.entries(PLACES)) {
    it(`waits, once, for a hook that was added ${place}`, async () => {
      const app = await serveHook(async function audit(request) {
        await work.run(request);
      });
      await hangUp(app, work.arrived);
      const names = snapshot(app.ctx).children.map(({ name }) => name);
      await expectWaitFor(app, work, 'audit');
      expect(names).to.deep.equal(['preHandler hook audit']);
    });
  }

  it('goes on waiting from one hook to the next', async () => {
    const first = slowWork();
    const app = await serve((fastify) => {
      fastify.addHook('onRequest', (request) => first.run(request));
      addRoute(fastify.addHook('preHandler', (request) => work.run(request)));
    });
    await hangUp(app, first.arrived);
    app.ctx.drain();
    await turn();
    first.finish();
    await work.arrived;
    await expectWaitFor(app, work, 'preHandler hook');
  });

  const broken = () => Promise.reject(new Error('broken'));
  const slowErrorHandler = (_, request) => work.run(request);
  function sendLater(request, reply) {
    void work.run(request).then(() => reply.send('late'));
    return reply;
  }
  const OTHER_WORK = {
    "the application's error handler": (fastify) => fastify.setErrorHandler(slowErrorHandler).get('/', broken),
    "a route's error handler": (fastify) => fastify.get('/', { errorHandler: slowErrorHandler }, broken),
    'a not-found handler': (fastify) => fastify.setNotFoundHandler((request) => work.run(request)),
    'a not-found handler that a route has called': (fastify) =>
      fastify.get('/', (_, reply) => void reply.callNotFound()).setNotFoundHandler((request) => work.run(request)),
    'an error handler that sends from a callback': (fastify) =>
      fastify
        .setErrorHandler((_, request, reply) => void work.run(request).then(() => reply.send('late')))
        .get('/', broken),
    'an error handler that returns its reply and sends from a callback': (fastify) =>
      fastify.setErrorHandler((_, request, reply) => sendLater(request, reply)).get('/', broken),
    'an async not-found handler that returns its reply and sends from a callback': (fastify) =>
      fastify.setNotFoundHandler(async (request, reply) => sendLater(request, reply)),
    'a handler that sends from a callback': (fastify) =>
      fastify.get('/', (request, reply) => void work.run(request).then(() => reply.send('late'))),
    'an async handler that returns its reply and sends from a callback': (fastify) =>
      fastify.get('/', async (request, reply) => {
        void work.run(request).then(() => reply.send('late'));
        return reply;
      }),
  };
  for (const [title, addRoutes] of Object.entries(OTHER_WORK)) {
    it(`waits for ${title}`, async () => expectWaitAfterHangUp(await serve(addRoutes), 'handler'));
  }

  it('waits for an onRequestAbort hook, when the last client leaves during the drain and in its upload', async () => {
    const app = await serve((fastify) =>
      fastify.addHook('onRequestAbort', async (request) => work.run(request)).post('/', () => 'never'),
    );
    const peer = await connectPeer(app.port);
    const arrived = once(app.server, 'request');
    await peer.write(head('POST /', 'Content-Type: text/plain', 'Content-Length: 1'));
    await arrived;
    app.ctx.drain();
    peer.socket.destroy();
    await work.arrived;
    await expectWaitFor(app, work, 'onRequestAbort hook');
  });

  it('gives up on an error handler that never answers, and on the hook that sent the error', async () => {
    const onRequest = (_request, reply) => void reply.send(new Error('refused'));
    const errorHandler = (_, request) => void work.run(request);
    await expectPatience(await serve((fastify) => fastify.get('/', { onRequest, errorHandler }, never)), work.arrived);
  });

  it('waits for an async content-type parser', async () => {
    const app = await serve((fastify) => {
      fastify.addContentTypeParser('text/csv', async (request) => work.run(request));
      fastify.post('/', () => 'ok');
    });
    await expectWaitAfterHangUp(app, 'parser', head('POST /', 'Content-Type: text/csv', 'Content-Length: 1'));
  });

  it("waits for the generator behind a stream, and for that generator's `finally`", async () => {
    const producing = slowWork();
    const app = await serve((fastify) => {
      fastify.addHook('onSend', async (_request, _reply, stream) => {
        const compressor = new PassThrough();
        return stream.pipe(compressor).on('close', () => stream.destroy());
      });
      fastify.get('/', (request) => Readable.from(slowChunks(request.ctx, producing, work)));
    });
    await hangUp(app, producing.arrived);
    producing.finish();
    await expectWaitFor(app, work, 'producer of a response');
  });

  it('does not wait for a stream that will never say that it has closed', async () => {
    const app = await serve((fastify) =>
      fastify.get('/', (request) => new Readable({ emitClose: false, read: () => work.run(request), destroy() {} })),
    );
    await expectNoWait(app, work.arrived);
  });

  it('gives up on a handler that has left its reply to a callback which never comes', async () => {
    await expectPatience(await serve((fastify) => fastify.get('/', (request) => void work.run(request))), work.arrived);
  });

  const ANSWERS = {
    text: (reply) => reply.code(401).send('refused'),
    'an error': (reply) => reply.send(new Error('refused')),
    'a stream that stays empty': (reply) => reply.send(new PassThrough()),
    'a hijack': (reply) => reply.hijack(),
  };
  for (const [answer, send] of Object.entries(ANSWERS)) {
    for (const when of ['before', 'after']) {
      it(`does not wait for the \`done\` of a hook that answers with ${answer} ${when} the hang-up`, async () => {
        const hook = (request, reply) => {
          void work.run(request);
          if (when === 'before') send(reply);
          else void request.ctx.done.then(turn).then(() => send(reply));
        };
        // This keeps the answer back until the client has gone.
        const onSend = async (request) => void (await request.ctx.done);
        await expectNoWait(
          await serve((fastify) => fastify.get('/', { onRequest: hook, onSend }, never)),
          work.arrived,
        );
      });
    }
  }

  it('neither waits for ever nor goes on, after a hook has refused a request with a reply that is never sent', async () => {
    const preHandler = sinon.stub().resolves();
    async function onRequest(request, reply) {
      void work.run(request);
      return reply.code(401).send(new PassThrough());
    }
    await expectNoWait(await serve((fastify) => fastify.get('/', { onRequest, preHandler }, never)), work.arrived);
    sinon.assert.notCalled(preHandler);
  });
});

describe("contextPlugin's wrapping of hooks", () => {
  it('keeps their `this`, their payloads and their errors', async () => {
    const { fastify } = await create((fastify) => {
      fastify.decorate('owner', 'acme');
      fastify.addHook('onSend', function (_request, _reply, payload, done) {
        done(null, `${payload} ${this.owner}`);
      });
      fastify.addHook('onSend', async function (_request, _reply, payload) {
        return `${payload} ${this.owner}`;
      });
      fastify.get('/', () => 'by');
      fastify.get('/refused', { preHandler: (_request, _reply, done) => done(new Error('refused')) }, never);
    });
    expect((await fastify.inject('/')).body).to.equal('by acme acme');
    expect((await fastify.inject('/refused')).statusCode).to.equal(500);
  });

  it("leaves a route's options to the plugins that keep them, and its list of hooks to the program", async () => {
    const [kept, preHandler] = [[], []];
    const [onRequest, handler] = [async () => {}, () => 'secret'];
    const { fastify } = await create((fastify) => {
      fastify.addHook('onRoute', (route) => void kept.push(route));
      fastify.post('/', { onRequest, preHandler }, handler);
      fastify.register(async () => void preHandler.push(async (_, reply) => reply.code(401).send()));
    });
    expect(kept[0]).to.include({ onRequest, preHandler, handler });
    expect((await fastify.inject({ method: 'POST', url: '/' })).statusCode).to.equal(401);
  });

  it('refuses a version of Fastify that would run them unwrapped', async () => {
    const creating = create((fastify) => {
      const key = Object.getOwnPropertySymbols(fastify).find(({ description }) => description === 'fastify.hooks');
      fastify[key].onRequest = [];
    });
    expect((await rejection(creating)).message).to.include('does not support this version of Fastify');
  });

  it('lets Fastify refuse a hook that is no function, and go on without its route', async () => {
    const { fastify } = await create((fastify) => {
      expect(() => fastify.get('/', { onRequest: [null] }, never)).to.throw(/hook should be a function/);
    });
    expect((await fastify.inject('/')).statusCode).to.equal(404);
  });

  it('lets Fastify refuse an async hook that takes `done`', async () => {
    const hook = async (_request, _reply, done) => done();
    await create((fastify) => {
      expect(() => fastify.addHook('onRequest', hook)).to.throw(/Async function has too many arguments/);
      expect(() => fastify.get('/', { onRequest: [hook] }, never)).to.throw(/Async function has too many arguments/);
    });
  });
});
