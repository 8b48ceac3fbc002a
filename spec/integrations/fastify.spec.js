import { once } from 'node:events';
import { connect } from 'node:http2';
import { Readable } from 'node:stream';
import websocket from '@fastify/websocket';
import { expect } from 'chai';
import Fastify from 'fastify';
import sinon from 'sinon';
import { background, createLifecycle, sleep } from 'stoptree';
import { contextPlugin } from 'stoptree/fastify';
import { requestContext, setRequestContext } from 'stoptree/http';
import { checkedRoot } from '../support/context.js';
import { startHttp } from '../support/http.js';
import { deferred, turn } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';
import { create, serve } from './fastify-app.js';
import { get, itOutlivesAnAwaitedReply, itTreatsHandlersAlike, TENANT } from './shared-behaviours.js';

describe('contextPlugin', () => {
  /** Gives the request a deadline that has passed, and throws as work under it would. */
  function expire(request) {
    setRequestContext(request.raw, request.ctx.withTimeout(0));
    request.ctx.throwIfDone();
  }

  itTreatsHandlersAlike(
    (handle, { before, ...options } = {}) =>
      serve((fastify) => {
        fastify.addHook('onRequest', async (request) => void before?.(request.raw));
        fastify.get('/', (request, reply) => handle(request.ctx, reply.raw));
      }, options),
    { handlerName: 'handler of /' },
  );

  itOutlivesAnAwaitedReply((handle) =>
    serve((fastify) => fastify.get('/', (request, reply) => handle(request.ctx, reply))),
  );

  it('lets a handler go on after it has awaited its reply, also under inject', async () => {
    const wentOn = deferred();
    const { fastify } = await create((fastify) =>
      fastify.get('/', async (_, reply) => {
        await reply.send(Readable.from(['streamed']));
        wentOn.resolve(reply.sent);
      }),
    );
    expect([(await fastify.inject('/')).body, await wentOn.promise]).to.deep.equal(['streamed', true]);
  });

  it('gives an injected request `background`', async () => {
    const { fastify } = await create((fastify) => fastify.get('/', (request) => request.ctx === background));
    expect((await fastify.inject('/')).body).to.equal('true');
  });

  it('lets middleware add to the context of an injected request', async () => {
    const { fastify } = await create((fastify) => {
      fastify.addHook('onRequest', async (request) => {
        setRequestContext(request.raw, request.ctx.withValue(TENANT, 'acme'));
      });
      fastify.get('/', (request) => request.ctx.value(TENANT));
    });
    expect((await fastify.inject('/')).body).to.equal('acme');
  });

  it('holds no stop for the stream of an injected request whose context ends later', async () => {
    const root = checkedRoot();
    const lifecycle = createLifecycle(root, { grace: 1000, onEvent() {} });
    const ctx = lifecycle.context.withCancel();
    const { fastify } = await create((fastify) => {
      fastify.addHook('onRequest', async (request) => setRequestContext(request.raw, ctx));
      fastify.get('/', () => Readable.from(['streamed']));
    });
    expect((await fastify.inject('/')).body).to.equal('streamed');
    await turn();
    ctx.cancel();
    expect(await lifecycle.stop()).to.include({ clean: true });
  });

  it('reaches the routes of nested plugins, whose handlers keep their `this`', async () => {
    const app = await serve((fastify) =>
      fastify.register(async (shop) => {
        shop.decorate('owner', 'acme');
        shop.get('/', function () {
          return this.owner;
        });
        shop.get('/late', expire);
      }),
    );
    expect((await get(app)).body).to.equal('acme');
    expect((await get(app, '/late')).status).to.equal(504);
  });

  it('lets a handler that returns nothing, or its reply, send later', async () => {
    const sendLater = (reply) => void turn().then(() => reply.send('later'));
    const app = await serve((fastify) => {
      fastify.get('/', (_, reply) => sendLater(reply));
      fastify.get('/reply', (_, reply) => {
        sendLater(reply);
        return reply;
      });
    });
    expect([(await get(app)).body, (await get(app, '/reply')).body]).to.deep.equal(['later', 'later']);
    expect(app.logged).to.deep.equal([]);
  });

  it('runs a lazy thenable once', async () => {
    const then = sinon.stub().callsArgWith(0, 'rows');
    const app = await serve((fastify) => fastify.get('/', () => ({ then })));
    expect((await get(app)).body).to.equal('rows');
    sinon.assert.calledOnce(then);
  });

  it('keeps the context alive for a stream that outlives its handler', async () => {
    async function* chunks(ctx) {
      yield 'one ';
      await sleep(ctx, 1);
      yield 'two';
    }
    const app = await serve((fastify) => fastify.get('/', async (request) => Readable.from(chunks(request.ctx))));
    expect((await get(app)).body).to.equal('one two');
  });

  it("answers the end of a context in a hook or a handler without the application's error handler", async () => {
    const errorHandler = sinon.stub();
    const app = await serve((fastify) => {
      fastify.setErrorHandler(errorHandler);
      fastify.get('/hook', { preHandler: async (request) => expire(request) }, () => 'never');
      fastify.get('/handler', { errorHandler }, async (request) => expire(request));
    });
    expect([(await get(app, '/hook')).status, (await get(app, '/handler')).status]).to.deep.equal([504, 504]);
    sinon.assert.notCalled(errorHandler);
    expect(app.logged).to.deep.equal([]);
  });

  it('answers once through a slow onSend hook, and keeps the headers that hooks have set', async () => {
    const onSend = sinon.spy(async () => void (await turn()));
    const app = await serve((fastify) => {
      fastify.addHook('onRequest', async (_, reply) => void reply.header('access-control-allow-origin', '*'));
      fastify.addHook('onSend', onSend);
      fastify.get('/', async (request, reply) => {
        reply.type('text/csv').header('content-length', 100);
        expire(request);
      });
    });
    const response = await fetch(`http://127.0.0.1:${app.port}/`);
    expect([response.status, await response.text()]).to.deep.equal([504, '']);
    expect(response.headers.get('access-control-allow-origin')).to.equal('*');
    expect(response.headers.get('content-type')).to.equal(null);
    sinon.assert.calledOnce(onSend);
    expect(app.logged).to.deep.equal([]);
  });

  it('answers for a handler that has hijacked its reply', async () => {
    const app = await serve((fastify) =>
      fastify.get('/', async (request, reply) => {
        reply.hijack();
        expire(request);
      }),
    );
    expect((await get(app)).status).to.equal(504);
  });

  it("hands every other failure to the route's error handler, or else the application's", async () => {
    const fail = (thrown) => () => {
      throw thrown;
    };
    const app = await serve((fastify) => {
      fastify.get('/error', fail(new Error('broken')));
      fastify.get('/text', fail('no Error'));
      fastify.get('/own', { errorHandler: (error, _, reply) => reply.code(409).send(error) }, fail('own'));
      fastify.setErrorHandler((error, _, reply) => reply.code(418).send(String(error)));
    });
    expect(await get(app, '/error')).to.deep.equal({ status: 418, body: 'Error: broken' });
    expect(await get(app, '/text')).to.deep.equal({ status: 418, body: 'no Error' });
    expect(await get(app, '/own')).to.deep.equal({ status: 409, body: 'own' });
  });

  it("leaves Fastify's own answers to bad input and unknown paths as they are", async () => {
    const schema = { querystring: { type: 'object', required: ['id'] } };
    const app = await serve((fastify) => fastify.get('/', { schema }, () => 'never'));
    expect([(await get(app)).status, (await get(app, '/unknown')).status]).to.deep.equal([400, 404]);
  });

  for (const [title, prepare] of Object.entries({ plain: () => {}, hijacked: (reply) => reply.hijack() })) {
    it(`logs nothing when an HTTP/2 client resets the stream of a ${title} reply`, async () => {
      const arrived = deferred();
      const handle = (request, reply) => {
        prepare(reply);
        arrived.resolve(request.ctx);
        return sleep(request.ctx, 600_000);
      };
      const { server, logged } = await create((fastify) => fastify.get('/', handle), { http2: true });
      const { ctx, served, port } = await startHttp(server);
      const session = connect(`http://127.0.0.1:${port}`);
      afterSpec(() => session.destroy());
      const stream = session.request().on('error', () => {});
      const requestCtx = await arrived.promise;
      stream.destroy(new Error('no longer wanted'));
      await requestCtx.done;
      session.close();
      ctx.drain();
      await served;
      expect(logged).to.deep.equal([]);
    });
  }

  it('does not wrap a handler that a WebSocket plugin will call with a socket', async () => {
    const handler = () => {};
    const seen = [];
    await create((fastify) => {
      fastify.addHook('onRoute', (route) => void seen.push(route.handler));
      fastify.get('/', { websocket: true, exposeHeadRoute: false }, handler);
    });
    expect(seen).to.deep.equal([handler]);
  });

  it('serves a WebSocket under injectWS, whose request has no socket', async () => {
    const { fastify } = await create((fastify) =>
      fastify.register(websocket).register(async (scope) => {
        scope.addHook('onRequest', (_request, _reply, done) => void turn().then(() => done()));
        scope.addHook('onRequestAbort', async (request) => void request);
        scope.get('/', { websocket: true }, (socket, request) => {
          socket.on('message', () => socket.send(String(request.ctx === background)));
        });
      }),
    );
    const socket = await fastify.injectWS('/');
    socket.send('which context?');
    const [answer] = await once(socket, 'message');
    socket.terminate();
    expect(String(answer)).to.equal('true');
  });

  it('leaves a route outside its own scope to the error handler that they share', async () => {
    const fastify = Fastify();
    afterSpec(() => fastify.close());
    const handler = (request) => {
      setRequestContext(request.raw, background.withTimeout(0));
      requestContext(request.raw).throwIfDone();
    };
    fastify.setErrorHandler((_error, _request, reply) => reply.code(418).send());
    fastify.register(async (scope) => {
      await scope.register(contextPlugin);
      scope.get('/inside', handler);
    });
    fastify.get('/outside', handler);
    const answers = [await fastify.inject('/inside'), await fastify.inject('/outside')];
    expect(answers.map(({ statusCode }) => statusCode)).to.deep.equal([504, 418]);
  });

  it("leaves a route's config alone, and warns of no route under a prefix, when another came before it", async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const keys = (request) => Reflect.ownKeys(request.routeOptions.config).map(String);
    const { fastify } = await create(
      (fastify) => fastify.register(async (scope) => void scope.get('/', keys), { prefix: '/shop' }),
      { beforePlugin: (fastify) => fastify.get('/early', () => 'early') },
    );
    for (const path of ['/shop', '/shop/'])
      expect((await fastify.inject(path)).json()).to.deep.equal(['url', 'method']);
    sinon.assert.notCalled(emitWarning);
  });

  it("gives the warning of an early route to the lifecycle's log, if there is one", async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const entries = [];
    const app = createLifecycle(checkedRoot(), { log: (entry) => void entries.push(entry) });
    afterSpec(() => app.stop());
    const { fastify } = await create(() => {}, { beforePlugin: (fastify) => fastify.get('/early', () => 'early') });
    await fastify.ready();
    const { port } = await startHttp(fastify.server, { root: app.context, linger: 5 });
    await (await fetch(`http://127.0.0.1:${port}/early`)).text();
    expect(entries.map(({ event, url }) => [event, url])).to.eql([['missed-route', '/early']]);
    sinon.assert.notCalled(emitWarning);
  });

  it('warns once of a route that was added before it had loaded, and of no other', async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const fastify = Fastify();
    afterSpec(() => fastify.close());
    const loading = fastify.register(contextPlugin);
    fastify.get('/early', () => 'early');
    await loading;
    fastify.get('/late', { config: { own: 'kept' } }, (request) => request.routeOptions.config.own);
    for (const path of ['/early', '/early', '/unknown']) await fastify.inject(path);
    expect((await fastify.inject('/late')).body).to.equal('kept');
    sinon.assert.calledOnceWithMatch(emitWarning, /handler of \/early.*await fastify\.register/);
  });
});
