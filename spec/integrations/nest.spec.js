import { createServer } from 'node:http';
import { Catch, Get, HttpException, NotFoundException, Scope, Sse, UseFilters } from '@nestjs/common';
import { ExternalContextCreator, HttpAdapterHost } from '@nestjs/core';
import { expect } from 'chai';
import { concatMap, Observable, of, tap } from 'rxjs';
import sinon from 'sinon';
import { background, createLifecycle, sleep } from 'stoptree';
import { requestContext, setRequestContext } from 'stoptree/http';
import { RequestContext, serveNest } from 'stoptree/nest';
import { checkedRoot } from '../support/context.js';
import { startProgram } from '../support/program.js';
import { deferred, rejection } from '../support/promises.js';
import { listenBare, LOOPBACK } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { isAtLeast } from '../support/versions.js';
import { ADAPTERS, createNest, serve, SHUTDOWN_HOOKS } from './nest-app.js';
import {
  get,
  hangUp,
  itOutlivesAnAwaitedReply,
  itTreatsHandlersAlike,
  outlastsDrain,
  TENANT,
} from './shared-behaviours.js';

/** An exception filter for `types`, or for everything, that answers 418 with what `describe` makes of the error. */
function teapotFilter(describe, ...types) {
  class Teapot {
    catch(error, host) {
      host.switchToHttp().getResponse().status(418).send(describe(error));
    }
  }
  Catch(...types)(Teapot);
  return new Teapot();
}

for (const [name, Adapter] of Object.entries(ADAPTERS)) {
  describe(`serveNest on ${name}`, () => {
    const create = (handle, options) => createNest(Adapter, handle, options);

    itTreatsHandlersAlike(
      async (handle, { before, ...options } = {}) => {
        const app = await create(handle);
        app.nest.use((request, _, next) => {
          before?.(request);
          next();
        });
        return serve(app, options);
      },
      { handlerName: 'Shop.find' },
    );

    if (name === 'Fastify') {
      itOutlivesAnAwaitedReply(async (handle) => serve(await create((ctx, _, reply) => handle(ctx, reply))));
    }

    it('gives a handler the context that a guard has set', async () => {
      const app = await create((ctx) => ctx.value(TENANT));
      app.nest.useGlobalGuards({
        canActivate(host) {
          const request = host.switchToHttp().getRequest();
          const raw = request.raw ?? request;
          setRequestContext(raw, requestContext(raw).withValue(TENANT, 'acme'));
          return true;
        },
      });
      expect((await get(await serve(app))).body).to.equal('acme');
    });

    it('gives `background` where the application listens by itself', async () => {
      const { nest, server } = await create((ctx) => String(ctx === background));
      afterSpec(() => nest.close());
      await nest.listen(0, LOOPBACK.host);
      expect((await get(server.address())).body).to.equal('true');
    });

    it("waits for what the application's interceptor does after a handler whose client has gone", async () => {
      const [arrived, commit] = [deferred(), deferred()];
      const handle = async (ctx) => {
        arrived.resolve(ctx);
        await ctx.done;
      };
      const commitAfter = () => commit.promise.then(() => void app.events.push('commit'));
      const interceptor = (_, next) => next.handle().pipe(concatMap(commitAfter));
      const app = await serve(await create(handle, { interceptor }));
      await hangUp(app, arrived.promise);
      await outlastsDrain(app);
      commit.resolve();
      await app.served;
      expect(app.events).to.deep.equal(['commit', ...SHUTDOWN_HOOKS]);
    });

    it('answers with the value of an Observable', async () => {
      expect((await get(await serve(await create(() => of('value'))))).body).to.equal('value');
    });

    it('stops waiting for an event stream when its client has gone', async () => {
      const arrived = deferred();
      const endless = (ctx) => new Observable(() => arrived.resolve(ctx));
      const app = await serve(await create(endless, { decorators: [Sse()] }));
      await hangUp(app, arrived.promise);
      app.ctx.drain();
      await app.served;
      expect(app.events).to.deep.equal(SHUTDOWN_HOOKS);
    });

    describe("the application's own error handling", () => {
      const throwing = (error) => () => Promise.reject(error);

      it("keeps Nest's answer to an HttpException", async () => {
        expect((await get(await serve(await create(throwing(new NotFoundException()))))).status).to.equal(404);
      });

      it('keeps a global filter', async () => {
        const app = await create(throwing(new RangeError('sold out')));
        app.nest.useGlobalFilters(teapotFilter((error) => error.message, RangeError));
        expect(await get(await serve(app))).to.deep.equal({ status: 418, body: 'sold out' });
      });

      it("shows a route's filter and a global interceptor the end of a context as an HttpException", async () => {
        const intercepted = [];
        const filter = teapotFilter((error) => `${error.getStatus()} ${error.cause.code}`);
        const interceptor = (_, next) => next.handle().pipe(tap({ error: (error) => intercepted.push(error) }));
        const endAtDrain = (ctx) => {
          app.ctx.drain();
          return sleep(ctx.untilDrain, 600_000);
        };
        const app = await serve(await create(endAtDrain, { decorators: [Get(), UseFilters(filter)], interceptor }));
        expect(await get(app)).to.deep.equal({ status: 418, body: '503 CANCELLED' });
        expect(intercepted[0]).to.be.instanceOf(HttpException);
      });
    });

    describe('starting and closing', () => {
      it('tells Nest that it listens, and flushes the buffered log', async () => {
        const app = await serve(await create(() => {}, { appOptions: { bufferLogs: true } }));
        expect(await app.nest.getUrl()).to.equal(`http://127.0.0.1:${app.port}`);
        expect(app.nest.get(HttpAdapterHost).listening).to.equal(true);
        expect(app.notes.join()).to.include('successfully started');
      });

      it('takes app.close() as a drain, and runs the hooks once however often it is called', async () => {
        const closing = deferred();
        const app = await serve(
          await create(async (ctx) => {
            closing.resolve(app.nest.close());
            await sleep(ctx, 1);
            app.events.push('handler');
            return 'finished';
          }),
        );
        expect((await get(app)).body).to.equal('finished');
        await closing.promise;
        expect(app.events).to.deep.equal(['handler', ...SHUTDOWN_HOOKS]);
        await Promise.all([app.served, app.nest.close()]);
        expect(app.events).to.have.length(4);
      });

      it('closes the application when the port is taken', async () => {
        const port = await listenBare(createServer());
        const { nest, events } = await create(() => {});
        const error = await rejection(serveNest(checkedRoot(), nest, { listen: { ...LOOPBACK, port } }));
        expect([error.code, events]).to.deep.equal(['EADDRINUSE', SHUTDOWN_HOOKS]);
        await nest.close();
      });

      for (const when of ['before', 'after']) {
        it(`makes an enableShutdownHooks() ${when} it harmless`, async () => {
          const program = startProgram('spec/fixtures/integrations/nest-shutdown-hooks.js', [name, when]);
          const [, port] = await program.waitFor(/port (\d+)\n/);
          const answer = get({ port });
          await program.waitFor(/working/);
          program.kill('SIGTERM');
          const { code, stdout, stderr } = await program.exited;
          expect(await answer).to.deep.equal({ status: 200, body: 'finished' });
          expect(stdout).to.include(`${['handler', ...SHUTDOWN_HOOKS].join()}\n`);
          expect([code, stderr.includes('stopped cleanly')]).to.deep.equal([0, true]);
        });
      }
    });
  });
}

describe('serveNest', () => {
  const create = (options) => createNest(ADAPTERS.Express, () => {}, options);
  const options = { listen: LOOPBACK };

  function failToClose(nest, error) {
    sinon.stub(nest.getHttpAdapter(), 'close').rejects(error);
  }

  it('finishes its hooks before the cleanups, even when it is started outside a service', async () => {
    const onApplicationShutdown = () => sleep(background, 1).then(() => void events.push('closed'));
    const { nest, events } = await create({ hooks: { onApplicationShutdown } });
    const lifecycle = createLifecycle(checkedRoot());
    lifecycle.defer('database', () => void events.push('cleanup'));
    await new Promise((onListening) => void serveNest(lifecycle.context, nest, { ...options, onListening }));
    await lifecycle.stop();
    expect(events.slice(-2)).to.deep.equal(['closed', 'cleanup']);
  });

  it('rejects with a failure to close', async () => {
    const error = new Error('cannot close');
    const { nest } = await create();
    failToClose(nest, error);
    const ctx = checkedRoot();
    ctx.drain();
    expect(await rejection(serveNest(ctx, nest, options))).to.equal(error);
  });

  describe('a shutdown hook that fails', () => {
    const error = new Error('cannot flush');
    const fail = () => {
      throw error;
    };

    function failureOfStop({ nest }) {
      const ctx = checkedRoot();
      ctx.drain();
      return rejection(serveNest(ctx, nest, options));
    }

    for (const hook of SHUTDOWN_HOOKS) {
      const transient = { provide: 'transient', useFactory: () => ({ [hook]: fail }), scope: Scope.TRANSIENT };
      const owners = {
        'a provider': { hooks: { [hook]: async () => fail() } },
        'a module': { moduleHooks: { [hook]: fail } },
        'a frozen value': { providers: [{ provide: 'frozen', useValue: Object.freeze({ [hook]: fail }) }] },
        'a transient provider': {
          providers: [transient, { provide: 'user', useFactory: () => 1, inject: ['transient'] }],
        },
      };
      for (const [owner, parts] of Object.entries(owners)) {
        it(`fails it, for ${hook} of ${owner}`, async () => {
          expect(await failureOfStop(await create(parts))).to.equal(error);
        });
      }
    }

    it('is listed with the others, after all hooks have run on their own objects, which are left as they were', async function () {
      // Nest 10 and 11 run no more hooks after a failure.
      if (!isAtLeast('@nestjs/core', '12.0')) this.skip();
      const second = new Error('cannot disconnect');
      const onApplicationShutdown = sinon.stub().rejects(second);
      const app = await create({ hooks: { onModuleDestroy: fail, onApplicationShutdown } });
      const provider = app.nest.get('hooks');
      expect((await failureOfStop(app)).errors).to.deep.equal([error, second]);
      expect(app.events).to.deep.equal(['beforeApplicationShutdown']);
      sinon.assert.calledOn(onApplicationShutdown, provider);
      expect(provider.onModuleDestroy).to.equal(fail);
    });

    it("is in the stop's report", async () => {
      const { nest } = await create({ hooks: { onModuleDestroy: fail } });
      const lifecycle = createLifecycle(checkedRoot(), { onEvent: () => {} });
      await new Promise((onListening) =>
        lifecycle.service('http', (ctx) => serveNest(ctx, nest, { ...options, onListening })),
      );
      const { clean, failures } = await lifecycle.stop();
      expect([clean, failures.map((failure) => failure.error)]).to.deep.equal([false, [error]]);
    });
  });

  it('keeps both failures when an application can neither start nor close', async () => {
    const errors = [new Error('cannot start'), new Error('cannot close')];
    const { nest } = await create({ hooks: { onModuleInit: () => Promise.reject(errors[0]) } });
    failToClose(nest, errors[1]);
    expect((await rejection(serveNest(checkedRoot(), nest, options))).errors).to.deep.equal(errors);
  });

  it('leaves alone a handler that is no HTTP route, such as a GraphQL resolver', async () => {
    const error = new Error('no such field');
    const { nest } = await serve(await create());
    const resolver = { find: () => Promise.reject(error) };
    const defaults = Array(5).fill(undefined);
    const find = nest.get(ExternalContextCreator).create(resolver, resolver.find, 'find', ...defaults, 'graphql');
    expect(await rejection(find(undefined, {}))).to.equal(error);
  });

  it('refuses an application that is initialised already, and says what to remove', async () => {
    const { nest } = await create();
    afterSpec(() => nest.close());
    await nest.init();
    expect((await rejection(serveNest(background, nest, options))).message).to.include('Remove the call to app.init()');
  });

  it('refuses a version of Nest that lacks a private field, by its name', async () => {
    const [lacksField, lacksMethod] = [await create(), await create()];
    delete lacksField.nest.routesResolver.routerExplorer.executionContextCreator.pipesConsumer;
    lacksMethod.nest.routesResolver.routerExplorer.createCallbackProxy = undefined;
    const refusal = async ({ nest }) => (await rejection(serveNest(background, nest, options))).message;
    expect(await refusal(lacksField)).to.match(/this version of Nest, which has no .*pipesConsumer/);
    expect(await refusal(lacksMethod)).to.match(/this version of Nest, which has no createCallbackProxy/);
  });

  it('warns if it cannot reach the middleware of app.use on Fastify', async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const fastify = new ADAPTERS.Fastify();
    // This stands for an earlier release of Nest, with some other plugin in the place of @fastify/middie.
    const adapter = new Proxy(fastify, { has: (target, key) => key !== 'wrapMiddleware' && key in target });
    fastify.isMiddieRegistered = true;
    fastify.getInstance().decorate('use', () => {});
    await serve(
      await createNest(
        function Adapter() {
          return adapter;
        },
        () => {},
      ),
    );
    sinon.assert.calledWithMatch(emitWarning, /a stop will not wait for what middleware from app.use/);
  });

  it("gives @RequestContext() `background` for a test's mock of a request", async () => {
    class Shop {}
    RequestContext()(Shop.prototype, 'find', 0);
    const [{ factory }] = Object.values(Reflect.getMetadata('__routeArguments__', Shop, 'find'));
    const host = { getType: () => 'http', switchToHttp: () => ({ getRequest: () => ({ headers: {} }) }) };
    expect(factory(undefined, host)).to.equal(background);
  });

  it('refuses to serve an application twice', async () => {
    const { nest } = await serve(await create());
    expect((await rejection(serveNest(background, nest, options))).message).to.include('only once');
  });

  it('refuses what is not a context or not an application', async () => {
    const { nest } = await create();
    expect((await rejection(serveNest(nest, options))).message).to.include('ctx must be');
    expect((await rejection(serveNest(background, Promise.resolve(nest), options))).message).to.include('app must be');
    expect((await rejection(serveNest(background))).message).to.include('app must be');
  });
});
