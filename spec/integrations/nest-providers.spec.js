import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Res, Scope } from '@nestjs/common';
import { CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { once } from 'node:events';
import { expect } from 'chai';
import { defer, finalize, from, NEVER, of, range, take, timeout } from 'rxjs';
import { background, formatSnapshot, snapshot } from 'stoptree';
import { RequestContext } from 'stoptree/nest';
import WebSocket from 'ws';
import { head } from '../support/http.js';
import { afterTime, LIMIT } from '../support/presumed.js';
import { deferred, hasSettled, never } from '../support/promises.js';
import { connectPeer } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { isAtLeast } from '../support/versions.js';
import { ADAPTERS } from './nest-app.js';
import { decoratedClass, expectCloseAfter, serveModule } from './nest-modules.js';
import { get, hangUp, slowWork } from './shared-behaviours.js';

describe('serveNest, with @nestjs/schedule', () => {
  const EVERY_SECOND = '* * * * * *';
  const serve = (providers) => serveModule({ imports: [ScheduleModule.forRoot()], providers });

  for (const [kind, decorator] of Object.entries({
    Interval: Interval(1),
    Timeout: Timeout(1),
    Cron: Cron(EVERY_SECOND),
  })) {
    it(`waits for a run of a ${kind} job, and starts none after the drain`, async () => {
      const work = slowWork();
      let runs = 0;
      const app = await serve([decoratedClass(() => work.run(background, runs++), { onMethod: [decorator] })]);
      await work.arrived;
      const runsAtDrain = runs;
      app.ctx.drain();
      expect(snapshot(app.ctx).children[0].children.filter(({ name }) => /place|cron/.test(name))).to.have.length(runs);
      await expectCloseAfter(app, work, 'Shop.place');
      expect(runs).to.equal(runsAtDrain);
    });
  }

  it('gives up on a @Timeout that runs until a shutdown hook ends it, and runs that hook', async () => {
    const work = slowWork();
    const app = await serve([decoratedClass(() => work.run(background), { onMethod: [Timeout(1)] })]);
    await work.arrived;
    await afterTime(LIMIT, () => app.ctx.drain());
    await app.served;
    expect([app.unfinished(), app.events]).to.eql([['Shop.place'], ['destroyed']]);
  });

  it('waits for a cron job that the program has added, and keeps it registered but stopped', async () => {
    const work = slowWork();
    const app = await serve([decoratedClass(() => {}, { onMethod: [Cron(EVERY_SECOND, { name: 'declared' })] })]);
    const registry = app.nest.get(SchedulerRegistry);
    const CronJob = registry.getCronJob('declared').constructor;
    const add = (name) => {
      const job = new CronJob(EVERY_SECOND, () => work.run(background));
      registry.addCronJob(name, job);
      job.start();
    };
    add('billing');
    await work.arrived;
    app.ctx.drain();
    add('late');
    const isActive = (name) => Boolean(registry.getCronJob(name).isActive ?? registry.getCronJob(name).running);
    expect(['declared', 'billing', 'late'].map(isActive)).to.eql([false, false, false]);
    await expectCloseAfter(app, work, 'cron job billing');
  });
});

describe('serveNest, with listeners of events', () => {
  const serveListener = (handle, onClass = []) =>
    serveModule({
      imports: [EventEmitterModule.forRoot()],
      providers: [decoratedClass(handle, { onClass, onMethod: [OnEvent('placed')] })],
    });

  it('waits for one of @nestjs/event-emitter', async () => {
    const work = slowWork();
    const app = await serveListener(work.run);
    app.nest.get(EventEmitter2).emit('placed', background);
    await expectCloseAfter(app, work, 'Shop.place');
  });

  it('waits for one of @nestjs/cqrs', async () => {
    const work = slowWork();
    class Placed {}
    const Handler = decoratedClass(() => work.run(background), { name: 'handle', onClass: [EventsHandler(Placed)] });
    const app = await serveModule({ imports: [CqrsModule], providers: [Handler] });
    app.nest.get(EventBus).publish(new Placed());
    await expectCloseAfter(app, work, 'Shop.handle');
  });

  it('gives up on one that never returns, and names it', async () => {
    const app = await serveListener(never);
    app.nest.get(EventEmitter2).emit('placed');
    await afterTime(LIMIT, () => app.ctx.drain());
    await app.served;
    expect([app.unfinished(), app.events]).to.eql([['Shop.place'], ['destroyed']]);
  });

  it('says at the start that it cannot follow one that is request-scoped', async () => {
    const app = await serveListener(() => {}, [Injectable({ scope: Scope.REQUEST })]);
    expect(app.entries.map(({ event, name }) => [event, name])).to.eql([['not-covered', 'Shop']]);
  });
});

describe('serveNest, with GraphQL', () => {
  function serve(handle, options) {
    const typeDefs = 'type Order { text: String } type Query { place: Order, broken: String! }';
    const resolver = (name, run) =>
      decoratedClass(run, { name, onClass: [Resolver()], onMethod: [Query()], onParameters: [RequestContext()] });
    const providers = [resolver('place', handle), resolver('broken', async () => null)];
    const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false, ...options });
    return serveModule({ imports: [graphql], providers }, { timeout: 600_000 });
  }

  function post(query) {
    const body = JSON.stringify({ query });
    return head('POST /graphql', 'Content-Type: application/json', `Content-Length: ${body.length}`) + body;
  }

  it("gives a resolver its request's context, and waits for it when the client has gone", async () => {
    const work = slowWork();
    const app = await serve(work.run);
    await hangUp(app, work.arrived, post('{ place { text } }'));
    expect((await work.arrived).deadline).to.be.a('number');
    await expectCloseAfter(app, work, 'Shop.place');
  });

  it('waits for a resolver that an answer has left behind', async () => {
    const work = slowWork();
    const app = await serve(work.run);
    const peer = await connectPeer(app.port);
    await peer.write(post('{ place { text } broken }'));
    await peer.waitFor(/non-nullable/);
    await expectCloseAfter(app, work, 'Shop.place');
  });

  it('answers an operation on a WebSocket, and then closes that socket', async () => {
    const work = slowWork();
    const app = await serve(work.run, { subscriptions: { 'graphql-ws': true } });
    const socket = new WebSocket(`ws://127.0.0.1:${app.port}/graphql`, 'graphql-transport-ws');
    afterSpec(() => socket.terminate());
    await once(socket, 'open');
    socket.send(JSON.stringify({ type: 'connection_init' }));
    await once(socket, 'message');
    socket.send(JSON.stringify({ type: 'subscribe', id: '1', payload: { query: '{ place { text } }' } }));
    const [reply, closed] = [once(socket, 'message'), once(socket, 'close')];
    await work.arrived;
    await expectCloseAfter(app, work, 'Shop.place');
    expect([String((await reply)[0]).includes('placed'), (await closed)[0]]).to.eql([true, 1001]);
  });
});

for (const [name, Adapter] of Object.entries(ADAPTERS)) {
  describe(`serveNest on ${name}, with a route that gives no promise of its work`, () => {
    function serve(handle, { onParameters = [RequestContext()], intercept } = {}) {
      const controllers = [decoratedClass(handle, { onClass: [Controller()], onMethod: [Get()], onParameters })];
      const prepare = (nest) => intercept && nest.useGlobalInterceptors({ intercept });
      return serveModule({ controllers }, { adapter: new Adapter(), prepare });
    }

    it('waits for the promise behind an Observable', async () => {
      const work = slowWork();
      const app = await serve((ctx) => from(work.run(ctx)));
      await hangUp(app, work.arrived);
      await expectCloseAfter(app, work, 'Shop.place');
    });

    it('waits for an Observable that is returned after the hang-up, and runs it once', async () => {
      const [work, began] = [slowWork(), deferred()];
      let runs = 0;
      const app = await serve(async (ctx) => {
        began.resolve(ctx);
        await ctx.done;
        return defer(() => work.run(ctx, runs++));
      });
      await hangUp(app, began.promise);
      await expectCloseAfter(app, work, 'Shop.place');
      expect(runs).to.equal(1);
    });

    it('still logs a failure behind an Observable whose client has gone', async () => {
      const work = slowWork();
      const app = await serve((ctx) => from(work.run(ctx).then(() => Promise.reject(new Error('order lost')))));
      await hangUp(app, work.arrived);
      work.finish();
      app.ctx.drain();
      await app.served;
      expect([...app.logged, ...app.entries.map(({ message }) => message)].join()).to.include('order lost');
    });

    it('unsubscribes at the limit from one that never ends, and names it', async function () {
      // Earlier releases stay subscribed by themselves.
      if (!isAtLeast('@nestjs/core', '12.1')) this.skip();
      const [began, unsubscribed] = [deferred(), deferred()];
      const app = await serve((ctx) => NEVER.pipe(finalize(unsubscribed.resolve, began.resolve(ctx))));
      const peer = await connectPeer(app.port);
      await peer.write(head());
      const ctx = await began.promise;
      await afterTime(LIMIT, () => {
        peer.socket.destroy();
        return ctx.done;
      });
      await unsubscribed.promise;
      app.ctx.drain();
      await app.served;
      expect(app.unfinished()).to.eql(['Shop.place']);
    });

    it('lets an interceptor unsubscribe at once while the client is there', async () => {
      const unsubscribed = deferred();
      const intercept = (_, next) => next.handle().pipe(timeout({ first: 1, with: () => of('too slow') }));
      const app = await serve(() => NEVER.pipe(finalize(unsubscribed.resolve)), { intercept });
      expect((await get(app)).body).to.equal('too slow');
      expect(await hasSettled(unsubscribed.promise)).to.equal(true);
      // A promise behind it might be running still.
      expect(formatSnapshot(snapshot(app.ctx))).to.include('Shop.place');
    });

    it('lets an interceptor stop an endless source that emits as it is subscribed to', async () => {
      const app = await serve(() => range(7, Infinity), { intercept: (_, next) => next.handle().pipe(take(1)) });
      expect((await get(app)).body).to.equal('7');
    });

    it('waits for a @Res() handler that answers from a callback', async () => {
      const work = slowWork();
      const handle = (ctx, response) => {
        void work.run(ctx).then(() => response.send('placed'));
        // Fastify would otherwise answer at once.
        return response;
      };
      const app = await serve(handle, { onParameters: [RequestContext(), Res()] });
      await hangUp(app, work.arrived);
      await expectCloseAfter(app, work, name === 'Fastify' ? 'Shop.place' : 'GET /');
    });
  });
}
