import { EventEmitter, once } from 'node:events';
import { Catch, Injectable, Scope, UseFilters } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { expect } from 'chai';
import { finalize, from, NEVER, startWith } from 'rxjs';
import { io } from 'socket.io-client';
import { background } from 'stoptree';
import { RequestContext } from 'stoptree/nest';
import WebSocket from 'ws';
import { afterTime, LIMIT } from '../support/presumed.js';
import { deferred } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';
import { isAtLeast } from '../support/versions.js';
import { decoratedClass, expectCloseAfter, serveModule } from './nest-modules.js';
import { slowWork } from './shared-behaviours.js';

/** Each client has `ask`, which resolves with the reply, `leave`, `fallAsleep`, and `closed`, which gives the reason. */
const KINDS = {
  ws: {
    prepare: (nest) => nest.useWebSocketAdapter(new WsAdapter(nest)),
    goodbye: 1001,
    connect: async (port) => {
      const socket = new WebSocket(`ws://127.0.0.1:${port}`);
      afterSpec(() => socket.terminate());
      await once(socket, 'open');
      return {
        async ask() {
          socket.send(JSON.stringify({ event: 'place', data: {} }));
          return JSON.parse((await once(socket, 'message'))[0]);
        },
        leave: () => socket.terminate(),
        fallAsleep: () => socket.pause(),
        closed: once(socket, 'close').then(([code]) => code),
      };
    },
  },
  'socket.io': {
    // After this reason, a client reconnects.
    goodbye: 'transport close',
    connect: async (port) => {
      const socket = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], reconnection: false });
      afterSpec(() => socket.close());
      await new Promise((resolve) => socket.once('connect', resolve));
      return {
        ask: () => new Promise((resolve) => socket.emit('place', {}, resolve)),
        leave: () => socket.close(),
        fallAsleep: () => socket.io.engine.transport.ws.pause(),
        closed: new Promise((resolve) => socket.once('disconnect', resolve)),
      };
    },
  },
};

for (const [name, { prepare, goodbye, connect }] of Object.entries(KINDS)) {
  describe(`serveNest, with a gateway on ${name}`, () => {
    async function serve(handle, { onClass = [], onMethod = [], hooks } = {}) {
      const Gateway = decoratedClass(handle, {
        onClass: [WebSocketGateway(), ...onClass],
        onMethod: [SubscribeMessage('place'), ...onMethod],
        onParameters: [RequestContext()],
      });
      Object.assign(Gateway.prototype, hooks);
      const app = await serveModule({ providers: [Gateway] }, { prepare });
      return { ...app, client: await connect(app.port) };
    }

    for (const [title, stop] of Object.entries({
      drain: (app) => app.ctx.drain(),
      cancellation: (app) => app.ctx.cancel(),
      'server.close()': (app) => app.nest.getHttpServer().close(),
    })) {
      it(`sends an idle client away at a ${title}`, async () => {
        const app = await serve(() => {});
        stop(app);
        await app.served;
        expect([await app.client.closed, app.events]).to.eql([goodbye, ['destroyed']]);
      });
    }

    it('cuts an idle client that does not answer', async () => {
      const app = await serve(() => {});
      app.client.fallAsleep();
      app.ctx.drain();
      await app.served;
      expect(app.events).to.eql(['destroyed']);
    });

    it('answers a message in flight before it sends that client away, and lets the others go at once', async () => {
      const work = slowWork();
      const app = await serve(work.run);
      const other = await connect(app.port);
      const reply = app.client.ask();
      const ctx = await work.arrived;
      app.ctx.drain();
      expect([await other.closed, ctx.draining, ctx.err]).to.eql([goodbye, true, undefined]);
      await expectCloseAfter(app, work, 'Shop.place');
      expect([await reply, await app.client.closed]).to.eql([{ text: 'placed' }, goodbye]);
    });

    for (const [title, handle] of Object.entries({
      'a handler': (run) => run,
      'the promise behind an Observable': (run) => (ctx) => from(run(ctx)),
    })) {
      it(`waits for ${title} whose client has left`, async () => {
        const work = slowWork();
        const app = await serve(handle(work.run));
        void app.client.ask();
        const ctx = await work.arrived;
        app.client.leave();
        expect((await ctx.done).cause).to.equal('disconnected');
        await expectCloseAfter(app, work, 'Shop.place');
      });
    }

    it('unsubscribes at once from a stream whose client has left', async () => {
      const unsubscribed = deferred();
      const app = await serve(() => NEVER.pipe(startWith({ text: 'first' }), finalize(unsubscribed.resolve)));
      await app.client.ask();
      app.client.leave();
      await unsubscribed.promise;
      app.ctx.drain();
      await app.served;
      expect(app.unfinished()).to.eql([]);
    });

    it('sends away the client of a stream that is still open at the limit, and names that', async () => {
      const app = await serve(() => NEVER.pipe(startWith({ text: 'first' })));
      await app.client.ask();
      await afterTime(LIMIT, () => app.ctx.drain());
      await app.served;
      expect([await app.client.closed, app.unfinished()]).to.eql([goodbye, ['Shop.place']]);
    });

    it('waits for an async exception filter', async () => {
      const work = slowWork();
      const Filter = decoratedClass(() => work.run(background), { name: 'catch', onClass: [Catch()] });
      const app = await serve(() => Promise.reject(new Error()), { onMethod: [UseFilters(Filter)] });
      void app.client.ask();
      await work.arrived;
      await expectCloseAfter(app, work, 'exception filter');
    });

    it('answers a message of a request-scoped gateway, and waits for its handleDisconnect', async function () {
      if (!isAtLeast('@nestjs/websockets', '12.6')) this.skip();
      const [message, hook] = [slowWork(), slowWork()];
      const hooks = { handleDisconnect: () => hook.run(background) };
      const app = await serve(message.run, { onClass: [Injectable({ scope: Scope.REQUEST })], hooks });
      const reply = app.client.ask();
      await message.arrived;
      app.ctx.drain();
      message.finish({ text: 'placed' });
      expect(await reply).to.eql({ text: 'placed' });
      await hook.arrived;
      await expectCloseAfter(app, hook, "hook of a gateway's client");
    });

    for (const hook of ['handleConnection', 'handleDisconnect']) {
      it(`waits for ${hook}`, async () => {
        const work = slowWork();
        const app = await serve(() => {}, { hooks: { [hook]: () => work.run(background) } });
        app.ctx.drain();
        await work.arrived;
        await expectCloseAfter(app, work, `Shop.${hook}`);
      });
    }
  });
}

describe("serveNest, with a gateway's adapter", () => {
  const providers = () => [decoratedClass(() => {}, { onClass: [WebSocketGateway()] })];

  it('leaves its close and its dispose until after onModuleDestroy', async () => {
    class Adapter extends WsAdapter {
      close(server) {
        app.events.push('close');
        return super.close(server);
      }
      dispose() {
        app.events.push('dispose');
        return super.dispose();
      }
    }
    const prepare = (nest) => nest.useWebSocketAdapter(new Adapter(nest));
    const app = await serveModule({ providers: providers() }, { prepare });
    await KINDS.ws.connect(app.port);
    app.ctx.drain();
    await app.served;
    expect(app.events).to.eql(['destroyed', 'close', 'dispose']);
  });

  it('closes it at the drain, once, if it alone can close its clients', async () => {
    const server = new EventEmitter();
    const adapter = {
      create: () => server,
      bindClientConnect: (_, listener) => server.on('client', listener),
      bindMessageHandlers() {},
      close: () => app.events.push('close'),
      dispose() {},
    };
    const app = await serveModule({ providers: providers() }, { prepare: (nest) => nest.useWebSocketAdapter(adapter) });
    server.emit('client', {});
    app.ctx.drain();
    await app.served;
    expect(app.events).to.eql(['close', 'destroyed']);
  });

  it('closes a connection of socket.io that has joined no namespace', async () => {
    const app = await serveModule({ providers: providers() });
    const socket = new WebSocket(`ws://127.0.0.1:${app.port}/socket.io/?EIO=4&transport=websocket`);
    await once(socket, 'message');
    app.ctx.drain();
    await Promise.all([app.served, once(socket, 'close')]);
    expect(app.events).to.eql(['destroyed']);
  });
});
