import { once } from 'node:events';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { createLifecycle } from 'stoptree';
import { callStream, callUnary } from 'stoptree/grpc';
import { handlersThat, KINDS } from '../fixtures/grpc/echo.js';
import { checkedRoot } from '../support/context.js';
import { connectClient, openCall, startEcho, startHeldEcho } from '../support/grpc.js';
import { deferred, rejection } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';
import { isAtLeast } from '../support/versions.js';
import { startFrameTap } from '../support/wire/frame-tap.js';

const PINGS = { 'grpc.keepalive_time_ms': 10 };
const hello = { text: 'hello' };

/** A server with handlers that wait for `finish()`, as the one service of a lifecycle, and a client behind a tap. */
async function start(serverOptions, clientOptions) {
  const app = createLifecycle(checkedRoot(), { onEvent() {} });
  afterSpec(() => app.stop({ grace: 0 }));
  const started = deferred();
  app.service('grpc', async (parent) => {
    const server = await startHeldEcho({ parent, serverOptions });
    started.resolve(server);
    await server.served;
  });
  const server = await started.promise;
  const tap = await startFrameTap(server.port);
  return { ...server, app, tap, client: connectClient(tap.port, clientOptions) };
}

/** The first may be the answer to a ping that was sent before now. */
async function outlastPings(tap, from, ended) {
  await Promise.race([tap.sees(`${from === 'client' ? 'server' : 'client'} PING ACK`, 4), ended]);
}

describe("a drain, with the server's keepalive on", () => {
  for (const channelz of [0, 1]) {
    for (const kind of KINDS) {
      it(`answers a ${kind} call in flight, with channelz ${channelz}`, async () => {
        const { app, tap, client, entered, finish } = await start({ ...PINGS, 'grpc.enable_channelz': channelz });
        const { ended } = openCall(client, kind);
        await entered;
        const stopped = app.stop();
        await tap.saw('client GOAWAY');
        await outlastPings(tap, 'server', ended);
        finish();
        expect([(await ended).code, (await stopped).clean]).to.eql(['OK', true]);
      });
    }
  }

  it('still finds out a client that is dead', async function () {
    // Older releases answer a lost ping by closing the session, which waits for its calls.
    if (!isAtLeast('@grpc/grpc-js', '1.14.7')) this.skip();
    const { app, tap, client, entered } = await start({ ...PINGS, 'grpc.keepalive_timeout_ms': 1000 });
    openCall(client, 'unary');
    const ctx = await entered;
    const stopped = app.stop({ grace: 600_000 });
    await tap.saw('client GOAWAY');
    tap.goSilent();
    expect((await ctx.done).cause).to.equal('disconnected');
    expect((await stopped).clean).to.equal(false);
  });

  it('answers a call on a connection that was closing for its age already', async () => {
    const { app, tap, client, entered, finish } = await start({ ...PINGS, 'grpc.max_connection_age_ms': 500 });
    const { ended } = openCall(client, 'unary');
    await entered;
    await tap.saw('server GOAWAY');
    const stopped = app.stop();
    await outlastPings(tap, 'server', ended);
    finish();
    expect([(await ended).code, (await stopped).clean]).to.eql(['OK', true]);
  });
});

describe("a GOAWAY, with the client's keepalive on", () => {
  for (const [name, call] of Object.entries({
    callUnary: (ctx, client) => callUnary(ctx, (options, done) => client.unary(hello, options, done)),
    callStream: async (ctx, client) =>
      (await Readable.from(callStream(ctx, (options) => client.bidi(options), { requests: [hello] })).toArray())[1],
  })) {
    it(`does not cost ${name} its answer, whoever the server is`, async () => {
      const { tap, client, entered, finish } = await start({ 'grpc.max_connection_age_ms': 500 }, PINGS);
      const response = call(checkedRoot(), client);
      await entered;
      await tap.saw('client GOAWAY');
      await outlastPings(tap, 'client', response);
      finish();
      expect(await response).to.eql(hello);
    });
  }

  it('still lets callUnary find out a server that is dead', async () => {
    const { tap, client, entered } = await start(
      { 'grpc.max_connection_age_ms': 500 },
      { ...PINGS, 'grpc.keepalive_timeout_ms': 1000 },
    );
    const failure = rejection(callUnary(checkedRoot(), (options, done) => client.unary(hello, options, done)));
    await entered;
    await tap.saw('client GOAWAY');
    tap.goSilent();
    expect((await failure).details).to.match(/Connection dropped|Call cancelled/);
  });

  it('is held back from a bare grpc-js client that pings, until its calls are answered', async () => {
    const { app, tap, client, entered, finish } = await start({}, PINGS);
    const { ended } = openCall(client, 'unary');
    await Promise.all([entered, tap.saw('server PING ACK')]);
    const stopped = app.stop();
    await outlastPings(tap, 'client', ended);
    expect(tap.frames).to.not.include('server GOAWAY');
    finish();
    expect([(await ended).code, (await stopped).clean]).to.eql(['OK', true]);
    await tap.saw('server GOAWAY');
  });

  it('is sent for its next call, which goes unprocessed to another server', async () => {
    const { app, tap, entered, finish } = await start();
    const other = await startEcho({ unary: () => ({ text: 'other' }) });
    const client = connectClient(`ipv4:127.0.0.1:${tap.port},127.0.0.1:${other.port}`, PINGS);
    openCall(client, 'unary');
    await Promise.all([entered, tap.saw('server PING ACK')]);
    const stopped = app.stop();
    tap.stopListening();
    expect((await openCall(client, 'unary').ended).texts).to.eql(['other']);
    finish();
    await stopped;
  });

  it('is sent at once to a client that pings under callUnary', async () => {
    const { app, tap, client, entered, finish } = await start({}, PINGS);
    const response = callUnary(checkedRoot(), (options, done) => client.unary(hello, options, done));
    await Promise.all([entered, tap.saw('server PING ACK')]);
    const stopped = app.stop();
    await tap.saw('client GOAWAY');
    await outlastPings(tap, 'client', response);
    finish();
    expect([await response, (await stopped).clean]).to.eql([hello, true]);
  });

  it('makes the stop unclean if a bare client drops its calls for it', async () => {
    const { app, tap, client } = await start({}, PINGS);
    const calls = [openCall(client, 'serverStream'), openCall(client, 'serverStream')];
    await Promise.all([tap.saw('server PING ACK'), ...calls.map(({ call }) => once(call, 'data'))]);
    const stopped = app.stop({ grace: 600_000 });
    // This call draws the GOAWAY.
    openCall(client, 'unary');
    for (const { ended } of calls) expect((await ended).code).to.not.equal('OK');
    const { clean, failures } = await stopped;
    expect([clean, failures.map(({ name }) => name)]).to.eql([false, ['gRPC connection']]);
    expect(failures[0].error.message).to.include('/test.Echo/ServerStream');
  });
});

describe('a call that ends unanswered during a drain', () => {
  for (const kind of KINDS) {
    it(`makes the stop unclean if it is a ${kind} call that has lost its connection`, async () => {
      const { app, tap, client, entered } = await start();
      openCall(client, kind);
      await entered;
      const stopped = app.stop();
      await tap.saw('client GOAWAY');
      tap.cut();
      expect((await stopped).failures.map(({ error }) => error.message).join()).to.include(client[kind].path);
    });

    it(`leaves the stop clean if it is a ${kind} call that its caller has cancelled`, async () => {
      const { app, tap, client, entered } = await start();
      const { call } = openCall(client, kind);
      await entered;
      const stopped = app.stop();
      await tap.saw('client GOAWAY');
      call.cancel();
      client.close();
      expect((await stopped).clean).to.equal(true);
    });
  }

  it("makes the stop unclean if the server's own limit on a connection's age cuts it", async () => {
    const limits = { 'grpc.max_connection_age_ms': 1000, 'grpc.max_connection_age_grace_ms': 10 };
    const { app, client, entered } = await start(limits);
    openCall(client, 'unary');
    await entered;
    expect((await app.stop({ grace: 600_000 })).failures).to.have.length(1);
  });

  it('makes the stop unclean if forceShutdown cancels it', async () => {
    const [busy, idle] = [await start(), await start()];
    openCall(busy.client, 'unary');
    await busy.entered;
    const stops = [busy, idle].map(({ app, server }) => [app.stop(), server.forceShutdown()][0]);
    const messages = (await Promise.all(stops)).map(({ failures }) => failures.map(({ error }) => error.message));
    expect(messages).to.eql([['server.forceShutdown() cancelled 1 gRPC call.'], []]);
  });

  it('leaves the stop clean if its connection went before the drain', async () => {
    const { app, tap, client, entered } = await start();
    openCall(client, 'unary');
    const ctx = await entered;
    tap.cut();
    await ctx.done;
    expect((await app.stop()).clean).to.equal(true);
  });

  it('gets a warning where there is no lifecycle', async () => {
    const warned = sinon.stub(console, 'error');
    const { ctx, served, port } = await startHeldEcho();
    const tap = await startFrameTap(port);
    const client = connectClient(tap.port);
    await Promise.all([openCall(client, 'bidi'), openCall(client, 'bidi')].map(({ call }) => once(call, 'data')));
    ctx.drain();
    tap.cut();
    await served;
    expect(warned.args).to.have.length(1);
    expect(warned.args.join()).to.include('before the answer to /test.Echo/Bidi ×2');
  });
});

describe('a stream that its server has finished, and whose reader is behind', () => {
  for (const when of ['before', 'after']) {
    it(`is whole although the server has gone, which drained ${when} the end of the stream`, async () => {
      const texts = Array.from({ length: 300 }, (_, index) => String(index).repeat(40));
      const { ctx, served, port } = await startEcho({
        ...handlersThat(() => {}),
        serverStream: () => (when === 'before' && ctx.drain(), texts.map((text) => ({ text }))),
      });
      const tap = await startFrameTap(port);
      const client = connectClient(tap.port);
      const responses = callStream(checkedRoot(), (options) => client.serverStream(hello, options));
      await tap.saw('server END_STREAM');
      ctx.drain();
      await Promise.all([served, tap.saw('client FIN')]);
      // Another call takes longer than grpc-js does to notice a closed connection.
      await openCall((await startEcho({})).client, 'unary').ended;
      expect((await Readable.from(responses).toArray()).map(({ text }) => text)).to.eql(texts);
    });
  }
});
