import { once } from 'node:events';
import { Catch, Controller, Scope, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as micro from '@nestjs/microservices';
import { expect } from 'chai';
import healthCheck from 'grpc-health-check';
import { makeGenericClientConstructor } from '@grpc/grpc-js';
import { concatMap, firstValueFrom, from, NEVER, of, startWith, throwError } from 'rxjs';
import { background, sleep, step } from 'stoptree';
import { RequestContext, serveNest } from 'stoptree/nest';
import { projectPath } from '../support/files.js';
import { connectClient, holdTimers, openCall, openRawCall, statusOf } from '../support/grpc.js';
import { afterTime, LIMIT } from '../support/presumed.js';
import { deferred, rejection, turn } from '../support/promises.js';
import { connectPeer, LOOPBACK } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { isAtLeast } from '../support/versions.js';
import { startFrameTap } from '../support/wire/frame-tap.js';
import {
  decoratedClass,
  expectCloseAfter,
  freePort,
  moduleOf,
  serveMicroservice,
  serveModule,
} from './nest-modules.js';
import { slowWork } from './shared-behaviours.js';

const { Transport } = micro;
const protoPath = projectPath('spec/fixtures/grpc/echo.proto');

const controller = (handle, onMethod, options) =>
  decoratedClass(handle, {
    onClass: [Controller(options ?? {})],
    onMethod,
    onParameters: [RequestContext(), micro.Payload()],
  });

const start = (transport) => (nest) => {
  nest.connectMicroservice(transport);
  return nest.startAllMicroservices();
};

const FORMS = {
  alone: serveMicroservice,
  'in a hybrid application': (metadata, transport) => serveModule(metadata, { prepare: start(transport) }),
  'connected after serveNest': async (metadata, transport) => {
    const app = await serveModule(metadata);
    await start(transport)(app.nest);
    return app;
  },
};

for (const [form, serveForm] of Object.entries(FORMS)) {
  describe(`serveNest, with a gRPC microservice ${form}`, () => {
    async function serve(handle, { onMethod = [], method = micro.GrpcMethod('Echo', 'Unary'), scope, ...more } = {}) {
      const port = await freePort();
      const options = { package: 'test', protoPath, url: `${LOOPBACK.host}:${port}`, ...more };
      const metadata = { controllers: [controller(handle, [method, ...onMethod], { scope })] };
      const app = await serveForm(metadata, { transport: Transport.GRPC, options });
      return { ...app, grpcPort: port, client: connectClient(port) };
    }

    for (const gracefulShutdown of [false, true]) {
      it(`answers a call in flight before the hooks, with gracefulShutdown ${gracefulShutdown}`, async () => {
        const work = slowWork();
        const app = await serve(work.run, { gracefulShutdown });
        const { ended } = openCall(app.client, 'unary');
        await work.arrived;
        await expectCloseAfter(app, work, '/test.Echo/Unary');
        expect(await ended).to.deep.include({ code: 'OK', texts: ['placed'] });
      });
    }

    it('answers a call in flight with keepalive on', async () => {
      const work = slowWork();
      const app = await serve(work.run, { channelOptions: { 'grpc.keepalive_time_ms': 10 } });
      const tap = await startFrameTap(app.grpcPort);
      const { ended } = openCall(connectClient(tap.port), 'unary');
      await work.arrived;
      app.ctx.drain();
      await tap.saw('client GOAWAY');
      await Promise.race([tap.sees('client PING ACK', 4), ended]);
      await expectCloseAfter(app, work, '/test.Echo/Unary');
      expect((await ended).code).to.equal('OK');
    });

    it('tells of a call that loses its connection during the drain', async () => {
      const work = slowWork();
      const app = await serve(work.run);
      const tap = await startFrameTap(app.grpcPort);
      openCall(connectClient(tap.port), 'unary');
      const ctx = await work.arrived;
      app.ctx.drain();
      tap.cut();
      await ctx.done;
      work.finish({});
      await app.served;
      expect(app.entries.filter(({ event }) => event === 'lost-calls')).to.have.length(1);
    });

    const filter = (run) => decoratedClass(run, { name: 'catch', onClass: [Catch()] });
    for (const [title, build, name = 'Shop.place'] of [
      ['a handler', (run) => [run]],
      ['a request-scoped handler', (run) => [run, { scope: Scope.REQUEST }]],
      ['the promise behind an Observable', (run) => [(ctx) => from(run(ctx))]],
      ['an Observable that is returned after that', (run, left) => [(ctx) => left(ctx).then(() => from(run(ctx)))]],
      [
        'a step that a handler leaves',
        (run, left) => [(ctx) => Promise.race([step(ctx.withoutCancel(), 'mail', run), left(ctx)])],
        'mail',
      ],
    ]) {
      it(`waits for ${String(title)}, when the caller has left`, async () => {
        const [work, began] = [slowWork(), deferred()];
        const [handle, options] = build(work.run, (ctx) => ctx.done);
        const app = await serve((ctx) => handle(ctx, began.resolve(ctx)), options);
        const { call } = openCall(app.client, 'unary');
        const ctx = await began.promise;
        call.cancel();
        expect((await ctx.done).cause).to.equal('disconnected');
        await expectCloseAfter(app, work, name);
      });
    }

    for (const [title, decorator, handle, name] of [
      ['a guard', (run) => UseGuards({ canActivate: run }), () => ({}), 'guards of Shop.place'],
      ['an exception filter', (run) => UseFilters(filter(run)), () => Promise.reject(new Error()), 'exception filter'],
    ]) {
      it(`waits for ${String(title)}, when the caller has left`, async () => {
        const work = slowWork();
        const app = await serve(handle, { onMethod: [decorator(() => work.run(background))] });
        const { call, ended } = openCall(app.client, 'unary');
        await work.arrived;
        call.cancel();
        await ended;
        await expectCloseAfter(app, work, name);
      });
    }

    for (const [title, kind, method, handle, name] of [
      [
        'an Observable of a stream that has no value yet',
        'serverStream',
        micro.GrpcMethod('Echo', 'ServerStream'),
        (run) => (ctx) => from(run(ctx)),
        'Shop.place',
      ],
      [
        'a handler that answers from a callback',
        'bidi',
        micro.GrpcStreamCall('Echo', 'Bidi'),
        (run) => (ctx, call) => void run(ctx).then(() => call.end()),
        '/test.Echo/Bidi',
      ],
    ]) {
      it(`waits for ${String(title)}, when the caller has left`, async () => {
        const work = slowWork();
        const app = await serve(handle(work.run), { method });
        const { call } = openCall(app.client, kind);
        const ctx = await work.arrived;
        await turn();
        call.cancel();
        await ctx.done;
        await expectCloseAfter(app, work, name);
      });
    }

    it('ends a stream that is still open at the limit, names it, and runs the hooks', async () => {
      const method = micro.GrpcMethod('Echo', 'ServerStream');
      const app = await serve(() => NEVER.pipe(startWith({ text: 'first' })), { method });
      const { call, ended } = openCall(app.client, 'serverStream');
      await once(call, 'data');
      await afterTime(LIMIT, () => app.ctx.drain());
      await app.served;
      expect([(await ended).code, app.events]).to.eql(['UNAVAILABLE', ['destroyed']]);
      expect(app.unfinished()).to.eql(['/test.Echo/ServerStream']);
    });

    /** A call whose caller has no timer of its own, at its handler, with 5 s left on a clock that stands still. */
    async function openTimedCall() {
      const began = deferred();
      const app = await serve((ctx) => sleep(ctx, 600_000, began.resolve(ctx)));
      const clock = holdTimers('performance');
      const call = openRawCall(app.grpcPort, 'Unary', { 'grpc-timeout': '5S' });
      call.stream.resume().end();
      return { ...call, clock, ctx: await began.promise };
    }

    it("gives a handler its call's deadline", async () => {
      const { ctx, clock, code } = await openTimedCall();
      expect(ctx.remaining).to.equal(5000);
      clock.tick(5000);
      expect([await code, (await ctx.done).code]).to.eql(['DEADLINE_EXCEEDED', 'DEADLINE_EXCEEDED']);
    });

    it('reads a reset just before the deadline as the deadline', async () => {
      const { ctx, clock, reset } = await openTimedCall();
      clock.tick(4990);
      reset();
      expect((await ctx.done).code).to.equal('DEADLINE_EXCEEDED');
    });

    for (const [title, end] of Object.entries({ drain: (ctx) => ctx.drain(), cancellation: (ctx) => ctx.cancel() })) {
      it(`answers UNAVAILABLE for a stream that gives way to a ${title}`, async () => {
        const method = micro.GrpcMethod('Echo', 'ServerStream');
        const app = await serve((ctx) => from(sleep(ctx.untilDrain, 600_000)).pipe(startWith({ text: 'first' })), {
          method,
        });
        const { call, ended } = openCall(app.client, 'serverStream');
        await once(call, 'data');
        end(app.ctx);
        expect((await ended).code).to.equal('UNAVAILABLE');
        await app.served;
      });
    }

    it('is held neither by an endless stream whose caller has left, nor by a health Watch or a silent peer', async () => {
      const health = new healthCheck.HealthImplementation({ '': 'SERVING' });
      const onLoadPackageDefinition = (_, server) => health.addToServer(server);
      const method = micro.GrpcMethod('Echo', 'ServerStream');
      const app = await serve(() => NEVER.pipe(startWith({ text: 'first' })), { method, onLoadPackageDefinition });
      const { call } = openCall(app.client, 'serverStream');
      await once(call, 'data');
      call.cancel();
      const silent = await connectPeer(app.grpcPort, { allowHalfOpen: true });
      // The server's first frame shows that it has accepted the connection.
      await silent.waitFor(/./s);
      const Client = makeGenericClientConstructor(healthCheck.service, 'Health');
      // Nest 10.0 has no such option.
      const watch = isAtLeast('@nestjs/core', '11.0') && connectClient(app.grpcPort, { Client }).watch({ service: '' });
      const watched = watch && statusOf(watch);
      if (watch) await once(watch, 'data');
      app.ctx.drain();
      await app.served;
      if (watch) expect((await watched).code).to.equal('UNAVAILABLE');
      expect(app.unfinished()).to.eql([]);
    });
  });

  describe(`serveNest, with a TCP microservice ${form}`, () => {
    async function serve(handle, onMethod = [micro.MessagePattern('place')]) {
      const options = { ...LOOPBACK, port: await freePort(), retryAttempts: 3 };
      const transport = { transport: Transport.TCP, options };
      const app = await serveForm({ controllers: [controller(handle, onMethod)] }, transport);
      const client = micro.ClientProxyFactory.create(transport);
      afterSpec(() => client.close());
      await client.connect();
      return { ...app, client, send: () => firstValueFrom(client.send('place', {})) };
    }

    it('answers a request in flight before the hooks, and refuses one that comes after the drain', async () => {
      const work = slowWork();
      const app = await serve(work.run);
      const reply = app.send();
      const ctx = await work.arrived;
      app.ctx.drain();
      expect(await rejection(app.send())).to.include({ status: 'error' });
      // Nest 10 logs every exception.
      app.logged.length = 0;
      await expectCloseAfter(app, work, 'Shop.place');
      expect([await reply, ctx.err.cause]).to.eql([{ text: 'placed' }, 'finished']);
    });

    it('delivers a long reply whole', async () => {
      const text = 'a'.repeat(8_000_000);
      const app = await serve(() => app.ctx.drain() ?? text);
      const reply = app.send();
      await app.served;
      expect((await reply).length).to.equal(text.length);
    });

    it('waits for what an interceptor does after the handler', async () => {
      const work = slowWork();
      const intercept = (_, next) => next.handle().pipe(concatMap(() => work.run(background)));
      const app = await serve(() => of('stored'), [micro.MessagePattern('place'), UseInterceptors({ intercept })]);
      const reply = app.send();
      await work.arrived;
      await expectCloseAfter(app, work, 'Shop.place');
      expect(await reply).to.eql({ text: 'placed' });
    });

    it("cancels a request's context when its caller leaves, and waits for the work behind its Observable", async () => {
      const work = slowWork();
      const app = await serve((ctx) => from(work.run(ctx)));
      app.send().catch(() => {});
      const ctx = await work.arrived;
      app.client.close();
      await ctx.done;
      app.ctx.drain();
      await expectCloseAfter(Object.assign(app, { logged: [] }), work, 'Shop.place');
    });

    for (const pattern of ['EventPattern', 'MessagePattern']) {
      it(`finishes an event whose sender has left, in a handler of ${pattern}`, async () => {
        const work = slowWork();
        const app = await serve((ctx) => work.run(ctx).then(() => ctx.throwIfDone()), [micro[pattern]('place')]);
        app.client.emit('place', {});
        await work.arrived;
        app.client.close();
        await expectCloseAfter(app, work, 'Shop.place');
      });
    }

    it("keeps a handler's own failure", async () => {
      const app = await serve(() => throwError(() => new micro.RpcException('sold out')));
      expect(await rejection(app.send())).to.eql({ status: 'error', message: 'sold out' });
    });
  });
}

describe('serveNest, with a TCP microservice that has a client already', () => {
  it("answers that client's request, and then closes its connection", async () => {
    const work = slowWork();
    const transport = { transport: Transport.TCP, options: { ...LOOPBACK, port: await freePort() } };
    const client = micro.ClientProxyFactory.create(transport);
    afterSpec(() => client.close());
    const prepare = async (nest) => {
      await start(transport)(nest);
      // The refusal of a pattern that has no handler shows that the server has accepted the connection.
      await rejection(firstValueFrom(client.send('unknown', {})));
    };
    const controllers = [controller(work.run, [micro.MessagePattern('place')])];
    const app = await serveModule({ controllers }, { prepare });
    const reply = firstValueFrom(client.send('place', {}));
    await work.arrived;
    await expectCloseAfter(app, work, 'Shop.place');
    expect(await reply).to.eql({ text: 'placed' });
  });
});

describe('serveNest, with a microservice alone', () => {
  class Mailbox extends micro.Server {
    closings = 0;
    listen(callback) {
      callback();
    }
    close() {
      this.closings++;
    }
    deliver() {
      return this.getHandlerByPattern('place')({}, {});
    }
  }

  it('says at the start that it cannot pause a transport of its own, and closes that once, after its messages', async () => {
    const [work, strategy] = [slowWork(), new Mailbox()];
    const controllers = [controller(work.run, [micro.MessagePattern('place')])];
    const app = await serveMicroservice({ controllers }, { strategy });
    expect(app.entries).to.have.length(1);
    expect(app.entries[0]).to.include({ event: 'not-covered', name: 'Mailbox' });
    const closingsAtReply = strategy.deliver().then(() => strategy.closings);
    await expectCloseAfter(app, work, 'Shop.place');
    expect([await closingsAtReply, strategy.closings, app.address]).to.eql([0, 1, '']);
    expect(await rejection(firstValueFrom(await strategy.deliver()))).to.include({ status: 'error' });
  });

  it('takes app.close() as a drain, and tells its address', async () => {
    const options = { ...LOOPBACK, port: await freePort() };
    const app = await serveMicroservice({}, { transport: Transport.TCP, options });
    await app.nest.close();
    expect([app.address.port, app.events]).to.eql([options.port, ['destroyed']]);
  });

  it('refuses `listen`, and an application context', async () => {
    const { Root, options } = moduleOf({});
    const microservice = await NestFactory.createMicroservice(Root, { ...options, strategy: new Mailbox() });
    expect((await rejection(serveNest(background, microservice, { listen: LOOPBACK }))).message).to.include('left out');
    const context = await NestFactory.createApplicationContext(Root, options);
    expect((await rejection(serveNest(background, context))).message).to.include('app must be');
  });
});
