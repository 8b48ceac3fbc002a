import { once } from 'node:events';
import { promisify } from 'node:util';
import { Metadata, ServerInterceptingCall, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import { background, createKey, sleep, snapshot } from 'stoptree';
import { callContext, setCallContext, setTrailers, StatusError } from 'stoptree/grpc';
import { handlersThat, KINDS } from '../fixtures/grpc/echo.js';
import { openCall, startEcho, startGrpc, startHeldEcho } from '../support/grpc.js';
import { deferred } from '../support/promises.js';

const USER = createKey('user');

/** An interceptor that passes on the metadata which `look` returns, or else the one that it got. */
function onMetadata(look) {
  const onReceiveMetadata = (metadata, next) => next(look(metadata) ?? metadata);
  return (_, call) => new ServerInterceptingCall(call, { start: (next) => next({ onReceiveMetadata }) });
}

const replacing = (derive) => onMetadata((metadata) => setCallContext({ metadata }, derive(callContext({ metadata }))));

function metadataOf(key, value) {
  const metadata = new Metadata();
  metadata.set(key, value);
  return metadata;
}

describe('setCallContext', () => {
  for (const kind of KINDS) {
    it(`reaches later interceptors and a ${kind} handler, though the Metadata is replaced`, async () => {
      const seen = [];
      const interceptors = [
        replacing((ctx) => ctx.withCancel().withValue(USER, 'ann')),
        onMetadata(() => new Metadata()),
        onMetadata((metadata) => void seen.push(callContext({ metadata }).value(USER))),
      ];
      const handlers = handlersThat((ctx, call) => seen.push(ctx.value(USER), callContext(call) === ctx));
      const { client } = await startEcho(handlers, { serverOptions: { interceptors } });
      expect(await openCall(client, kind).ended).to.include({ code: 'OK' });
      expect(seen).to.eql(['ann', 'ann', true]);
    });

    for (const ms of [0, 20]) {
      it(`makes a deadline of ${ms} ms that of a ${kind} call`, async () => {
        const serverOptions = { interceptors: [replacing((ctx) => ctx.withTimeout(ms))] };
        const { client, errors } = await startHeldEcho({ serverOptions });
        expect(await openCall(client, kind).ended).to.include({ code: 'DEADLINE_EXCEEDED' });
        expect(errors).to.eql([]);
      });
    }
  }

  it("refuses a context that does not descend from the call's", async () => {
    const entered = deferred();
    const { client } = await startEcho(handlersThat((ctx, call) => (entered.resolve(call), ctx.done)));
    openCall(client, 'unary');
    const call = await entered.promise;
    expect(() => setCallContext(call, background)).to.throw(TypeError, 'must descend from');
  });

  it('works for a call that no server saw, as in a unit test', () => {
    const call = { metadata: new Metadata() };
    setCallContext(call, callContext(call, background).withValue(USER, 'ann'));
    expect(callContext(call).value(USER)).to.equal('ann');
    expect(() => setCallContext({}, background)).to.throw(TypeError, 'call.metadata must be a grpc.Metadata');
  });
});

describe('an interceptor that is a subclass', () => {
  class Copying extends ServerInterceptingCall {
    start(listener) {
      super.start({ ...listener, onReceiveMessage: ({ text }) => listener.onReceiveMessage({ text: `${text}!` }) });
    }
  }

  it('may copy its listener with a spread, wherever it stands', async () => {
    const copying = (_, call) => new Copying(call);
    const serverOptions = { interceptors: [copying, copying] };
    const { client } = await startEcho({ unary: (_, request) => request }, { serverOptions });
    expect(await openCall(client, 'unary').ended).to.deep.include({ code: 'OK', texts: ['hello!!'] });
  });
});

describe('an interceptor that patches the call which it is given', () => {
  function tagging(_, call) {
    const sendMetadata = call.sendMetadata.bind(call);
    call.sendMetadata = (metadata) => {
      metadata.add('tag', 'seen');
      sendMetadata(metadata);
    };
    return call;
  }

  for (const kind of KINDS) {
    it(`sees the metadata of a ${kind} response once, though the handler sends none`, async () => {
      const { client } = await startEcho(
        handlersThat(() => {}),
        { serverOptions: { interceptors: [tagging] } },
      );
      const [metadata] = await once(openCall(client, kind).call, 'metadata');
      expect(metadata.get('tag')).to.eql(['seen']);
    });
  }
});

describe('setTrailers', () => {
  const shared = new StatusError(status.NOT_FOUND, 'none', metadataOf('cost', '3'));

  for (const kind of KINDS) {
    for (const [code, { work, costs = ['1', '2'] }] of Object.entries({
      OK: { work: () => {} },
      NOT_FOUND: { work: () => Promise.reject(shared), costs: ['1', '2', '3'] },
      UNKNOWN: { work: () => Promise.reject(new Error('broken')) },
      UNAVAILABLE: { work: (ctx, server) => (server.cancel(), sleep(ctx, Infinity)) },
    })) {
      it(`sends them with ${code} from a ${kind} handler`, async () => {
        const handlers = handlersThat((ctx, call) => {
          setTrailers(call, metadataOf('cost', '1'));
          setTrailers(call, metadataOf('cost', '2'));
          return work(ctx, echo.ctx);
        });
        const echo = await startEcho(handlers);
        const outcome = await openCall(echo.client, kind).ended;
        expect(outcome.code).to.equal(code);
        expect(outcome.metadata.get('cost').join(', ')).to.equal(costs.join(', '));
      });
    }
  }

  it('sends them with a status that grpc-js gives by itself', async () => {
    const handlers = handlersThat((_, call) => setTrailers(call, metadataOf('cost', '1')));
    const { client } = await startEcho(handlers, { serverOptions: { 'grpc.max_send_message_length': 1 } });
    const { code, metadata } = await openCall(client, 'unary').ended;
    expect([code, metadata.get('cost')]).to.eql(['RESOURCE_EXHAUSTED', ['1']]);
  });

  it('refuses what is no Metadata, and a call that no server saw', () => {
    const call = { metadata: new Metadata() };
    expect(() => setTrailers(call, { cost: '1' })).to.throw(TypeError, 'trailers must be a grpc.Metadata');
    expect(() => setTrailers(call, new Metadata())).to.throw('this call has no context');
  });
});

describe('a gRPC server on several addresses', () => {
  it("gives each call its own address's context, and stops each by itself", async () => {
    const first = await startHeldEcho();
    const second = await startGrpc(first.server);
    const { ended } = openCall(second.client, 'unary');
    await first.entered;
    expect([first, second].map(({ ctx }) => snapshot(ctx).children.length)).to.eql([0, 1]);
    first.ctx.cancel();
    await first.served;
    first.finish();
    expect(await ended).to.include({ code: 'OK' });
    expect(await openCall(second.client, 'unary').ended).to.include({ code: 'OK' });
  });

  it('is drained on all of them by tryShutdown', async () => {
    const first = await startHeldEcho();
    const second = await startGrpc(first.server);
    await promisify(first.server.tryShutdown).call(first.server);
    expect(await Promise.all([first.served, second.served])).to.eql([undefined, undefined]);
  });
});
