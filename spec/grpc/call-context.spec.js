import { Metadata, ServerInterceptingCall, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import { background, createKey, snapshot } from 'stoptree';
import { callContext, createGrpcServer } from 'stoptree/grpc';
import { Echo, KINDS } from '../fixtures/grpc/echo.js';
import { checkedRoot } from '../support/context.js';
import { openCall, startGrpc } from '../support/grpc.js';
import { deferred } from '../support/promises.js';

/** Serves callback handlers that do nothing but hand the first call to the spec. */
async function startCallbacks({ interceptors, ...options } = {}) {
  const entered = deferred();
  const handler = (call, respond) => {
    const fail = respond ?? ((error) => call.emit('error', error));
    const finish = () => (respond ? respond(null, {}) : call.end());
    entered.resolve({ call, fail, finish });
  };
  const server = createGrpcServer({ interceptors });
  server.addService(Echo.service, Object.fromEntries(KINDS.map((kind) => [kind, handler])));
  return { ...(await startGrpc(server, options)), entered: entered.promise };
}

describe('callContext', () => {
  for (const kind of KINDS) {
    it(`gives a ${kind} callback handler a child of the server's context, named by the path`, async () => {
      const key = createKey('database');
      const echo = await startCallbacks({ parent: checkedRoot().withValue(key, 'open') });
      const { ended } = openCall(echo.client, kind);
      const { call, finish } = await echo.entered;
      const ctx = callContext(call);
      expect(callContext(call, background)).to.equal(ctx);
      expect(ctx.value(key)).to.equal('open');
      expect(snapshot(echo.ctx).children.map(({ name }) => name)).to.deep.equal([echo.client[kind].path]);
      finish();
      expect(await ended).to.include({ code: 'OK' });
      expect(await ctx.done).to.include({ cause: 'finished' });
    });

    it(`ends a ${kind} call with UNAVAILABLE when its handler fails with untilDrain's error`, async () => {
      const { ctx, client, entered } = await startCallbacks();
      const { ended } = openCall(client, kind);
      const { call, fail } = await entered;
      ctx.drain();
      fail(await callContext(call).untilDrain.done);
      expect(await ended).to.include({ code: 'UNAVAILABLE', details: 'The server is stopping' });
    });

    it(`ends a ${kind} call with UNAVAILABLE on cancellation, whatever its handler answers then`, async () => {
      const { ctx, client, entered } = await startCallbacks();
      const { ended } = openCall(client, kind);
      const { call, finish } = await entered;
      call.sendMetadata(new Metadata());
      callContext(call).onDone(finish);
      ctx.cancel();
      expect(await ended).to.deep.include({ code: 'UNAVAILABLE', details: 'The server is stopping', texts: [] });
    });
  }

  for (const code of ['NOT_FOUND', 'UNKNOWN']) {
    it(`leaves a handler's own ${code} alone during a drain`, async () => {
      const { ctx, client, entered } = await startCallbacks();
      const { ended } = openCall(client, 'unary');
      const { fail } = await entered;
      ctx.drain();
      fail({ code: status[code], details: 'its own' });
      expect(await ended).to.include({ code, details: 'its own' });
    });
  }

  it("runs the user's interceptors, even one that replaces the metadata later", async () => {
    const replace = (_, proceed) => setImmediate(() => proceed(Metadata.fromHttp2Headers({ user: 'guest' })));
    const interceptor = (_, call) =>
      new ServerInterceptingCall(call, { start: (next) => next({ onReceiveMetadata: replace }) });
    const { client, entered } = await startCallbacks({ interceptors: [interceptor] });
    openCall(client, 'unary');
    const { call } = await entered;
    expect(call.metadata.getMap()).to.deep.equal({ user: 'guest' });
    expect(snapshot(callContext(call)).name).to.equal('/test.Echo/Unary');
  });

  it('releases the context of a call that an interceptor turns away', async () => {
    const turnAway = (_, call) =>
      new ServerInterceptingCall(call, {
        start: (next) =>
          next({ onReceiveMetadata: () => call.sendStatus({ code: status.UNAUTHENTICATED, details: 'who?' }) }),
      });
    const { ctx, client } = await startCallbacks({ interceptors: [turnAway] });
    expect(await openCall(client, 'unary').ended).to.include({ code: 'UNAUTHENTICATED' });
    expect(snapshot(ctx).children).to.deep.equal([]);
  });

  it('returns the fallback for a call that no server saw, or says what to do', () => {
    const call = { metadata: new Metadata() };
    expect(callContext(call, background)).to.equal(background);
    expect(callContext({}, background)).to.equal(background);
    expect(() => callContext(call)).to.throw('Use createGrpcServer() and start it with serveGrpc');
  });

  it('refuses wrong arguments', () => {
    expect(() => callContext()).to.throw(TypeError, "call must be a handler's first argument");
    expect(() => callContext({}, 5)).to.throw(TypeError, 'fallback must be a Context');
  });
});
