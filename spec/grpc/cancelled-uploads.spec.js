import { once } from 'node:events';
import { pipeline as nodePipeline, Readable } from 'node:stream';
import { InterceptingCall, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { callUnary } from 'stoptree/grpc';
import { pipeline } from 'stoptree/stream';
import { checkedRoot } from '../support/context.js';
import {
  connectClient,
  JOINING,
  openCall,
  oneAndThen,
  PART as part,
  STREAMED_CALLS,
  startEcho,
} from '../support/grpc.js';
import { deferred, hasSettled, never, rejection } from '../support/promises.js';
import { startFrameTap } from '../support/wire/frame-tap.js';

const broken = new Error('the disk failed');
const ignore = () => {};

async function startTapped(clientOptions, handlers = JOINING) {
  const tap = await startFrameTap((await startEcho(handlers)).port);
  return { tap, client: connectClient(tap.port, clientOptions) };
}

async function expectResetAlone(tap) {
  await tap.saw('client RST_STREAM');
  expect(tap.frames).to.include('client DATA').and.not.include('client END_STREAM');
}

for (const [kind, call] of Object.entries(STREAMED_CALLS)) {
  describe(`a ${kind} call that is cut short is reset, and never half-closed`, () => {
    const WRITERS = {
      'as an option': () => [{ requests: oneAndThen(never) }],
      'that end quietly with the context': (ctx) => [{ requests: oneAndThen(() => ctx.done) }],
      'that are written by hand': () => [undefined, (stream) => stream.write(part)],
      'whose writer ends the call when the context ends': (ctx) => [
        undefined,
        (stream) => {
          stream.write(part);
          ctx.onDone(() => stream.end());
        },
      ],
      'in a pipeline': (ctx) => [undefined, (stream) => pipeline(ctx, oneAndThen(never), stream).catch(ignore)],
    };
    for (const [title, writer] of Object.entries(WRITERS)) {
      it(`by its context, with requests ${title}`, async () => {
        const { tap, client } = await startTapped();
        const ctx = checkedRoot();
        const failure = rejection(call(ctx, client, ...writer(ctx)));
        await tap.saw('client DATA');
        ctx.cancel();
        expect(await failure).to.equal(ctx.err);
        await expectResetAlone(tap);
      });
    }

    const passing = (options, next) => new InterceptingCall(next(options));
    const hedgingPolicy = { maxAttempts: 2, hedgingDelay: '0s' };
    for (const [title, options] of Object.entries({
      'with retries off': { 'grpc.enable_retries': 0 },
      'behind interceptors': { interceptors: [passing, passing] },
      'with hedging': { 'grpc.service_config': JSON.stringify({ methodConfig: [{ name: [{}], hedgingPolicy }] }) },
      'with round robin': { 'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }) },
    })) {
      it(`by requests that fail, ${title}`, async () => {
        const { tap, client } = await startTapped(options);
        const requests = oneAndThen(() => tap.saw('client DATA').then(() => Promise.reject(broken)));
        expect(await rejection(call(checkedRoot(), client, { requests }))).to.equal(broken);
        await expectResetAlone(tap);
      });
    }

    it("by Node's own pipeline, whose error becomes the call's", async () => {
      const { tap, client } = await startTapped();
      const source = Readable.from(oneAndThen(() => tap.saw('client DATA').then(() => Promise.reject(broken))));
      const write = (stream) => nodePipeline(source, stream, ignore);
      expect(await rejection(call(checkedRoot(), client, undefined, write))).to.equal(broken);
      await expectResetAlone(tap);
    });

    it('by its own cancel()', async () => {
      const { tap, client } = await startTapped();
      const write = (stream) => (stream.write(part), tap.saw('client DATA').then(() => stream.cancel()));
      expect(await rejection(call(checkedRoot(), client, undefined, write))).to.include({ code: status.CANCELLED });
      await expectResetAlone(tap);
    });

    it("by grpc-js's own timer for a deadline", async () => {
      const { tap, client } = await startTapped();
      await new Promise((resolve) => client.waitForReady(Infinity, resolve));
      const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
      const timed = { [kind]: (_, ...rest) => client[kind]({ deadline: Date.now() + 60_000 }, ...rest) };
      const failure = rejection(call(checkedRoot(), timed, { requests: oneAndThen(never) }));
      await tap.saw('client DATA');
      clock.tick(60_000);
      expect(await failure).to.include({ code: status.DEADLINE_EXCEEDED });
      await expectResetAlone(tap);
    });

    it("by a deadline that its writer's end comes after, and its timer has yet to notice", async () => {
      const { tap, client } = await startTapped();
      const ctx = checkedRoot().withTimeout(60_000);
      let stream;
      const failure = rejection(call(ctx, client, undefined, (started) => (stream = started).write(part)));
      await tap.saw('client DATA');
      sinon.stub(performance, 'now').returns(Number.MAX_SAFE_INTEGER);
      stream.end();
      await once(stream, 'finish');
      expect(await hasSettled(failure)).to.equal(false);
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      await expectResetAlone(tap);
    });

    it('by a request that cannot be serialized', async () => {
      const { tap, client } = await startTapped();
      async function* requests() {
        yield* oneAndThen(() => tap.saw('client DATA'));
        yield { text: Object.create(null) };
      }
      const error = await rejection(call(checkedRoot(), client, { requests: requests() }));
      expect(error.code).to.equal(status.INTERNAL);
      await expectResetAlone(tap);
    });

    it('while the server holds it back', async () => {
      const hold = (ctx) => sleep(ctx, Infinity);
      const { tap, client } = await startTapped({}, { unary: () => ({}), clientStream: hold, bidi: hold });
      const ctx = checkedRoot();
      const requests = Array(1000).fill({ text: 'x'.repeat(2 ** 13) });
      const failure = rejection(call(ctx, client, { requests }));
      await tap.sees('client DATA', 4);
      ctx.cancel();
      await failure;
      await expectResetAlone(tap);
      expect(await callUnary(checkedRoot(), (options, done) => client.unary({}, options, done))).to.eql({});
    });

    it('by a relay whose own caller has left', async () => {
      const { tap, client: onward } = await startTapped();
      const relay = (ctx, requests) => call(ctx, onward, { requests });
      const { client, errors } = await startEcho({ clientStream: relay });
      const ctx = checkedRoot();
      const failure = rejection(STREAMED_CALLS.clientStream(ctx, client, { requests: oneAndThen(never) }));
      await tap.saw('client DATA');
      ctx.cancel();
      await failure;
      await expectResetAlone(tap);
      expect(errors).to.eql([]);
    });
  });
}

describe('nothing is sent of a call that is cancelled', () => {
  const ping = (client) => openCall(client, 'unary').ended;
  const upload = STREAMED_CALLS.clientStream;

  for (const [title, cancelAtOnce] of Object.entries({
    'by its context': (ctx, client) => [upload(ctx, client, { requests: [part] }), ctx.cancel()][0],
    'by its context, with one request': (ctx, client) =>
      [callUnary(ctx, (options, done) => client.unary(part, options, done)), ctx.cancel()][0],
    'by its writer': (ctx, client) => upload(ctx, client, undefined, (call) => (call.cancel(), call.end(part))),
    'as a mistake': (ctx, client) => upload(ctx, client, { requests: [] }, (call) => call.end(part)),
  })) {
    for (const retries of [0, 1]) {
      it(`${title}, in the tick that made it, with retries at ${retries}`, async () => {
        const { tap, client } = await startTapped({ 'grpc.enable_retries': retries });
        await ping(client);
        await rejection(cancelAtOnce(checkedRoot(), client));
        await ping(client);
        await ping(client);
        expect(tap.frames.filter((frame) => frame === 'client HEADERS')).to.have.length(3);
      });
    }
  }

  it('while it waits for a retry', async () => {
    const backoff = { initialBackoff: '60s', maxBackoff: '60s', backoffMultiplier: 1 };
    const retryPolicy = { maxAttempts: 2, retryableStatusCodes: ['UNIMPLEMENTED'], ...backoff };
    const config = { methodConfig: [{ name: [{ service: 'test.Echo', method: 'ClientStream' }], retryPolicy }] };
    const { tap, client } = await startTapped({ 'grpc.service_config': JSON.stringify(config) }, {});
    await ping(client);
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldClearNativeTimers: true });
    const ctx = checkedRoot();
    const failure = rejection(upload(ctx, client, { requests: oneAndThen(never) }));
    await tap.sees('server END_STREAM');
    await ping(client);
    ctx.cancel();
    await failure;
    clock.tick(120_000);
    await ping(client);
    await ping(client);
    expect(tap.frames.filter((frame) => frame === 'client HEADERS')).to.have.length(5);
  });
});

describe('a cancelled upload', () => {
  it('is half-closed first by bare grpc-js, which the tap can see', async function () {
    // Node 26 no longer does that, and the lines before it may follow.
    if (!process.version.startsWith('v20.')) this.skip();
    const { tap, client } = await startTapped();
    const stream = client.clientStream(ignore);
    stream.write(part);
    await tap.saw('client DATA');
    stream.cancel();
    await tap.saw('client RST_STREAM');
    expect(tap.frames).to.include('client END_STREAM');
  });

  it('gets one warning if an interceptor hides its connection', async () => {
    const warned = sinon.stub(console, 'error');
    const hide = (options, next) => {
      const inner = next(options);
      const methods = ['start', 'sendMessageWithContext', 'startRead', 'halfClose', 'cancelWithStatus'];
      return new InterceptingCall(Object.fromEntries(methods.map((name) => [name, inner[name].bind(inner)])));
    };
    const { client } = await startTapped({ interceptors: [hide] });
    const ctx = checkedRoot();
    for (let round = 0; round < 2; round++) {
      expect(await STREAMED_CALLS.clientStream(ctx, client, { requests: [part] })).to.eql(part);
    }
    expect(warned.args.map(String)).to.have.length(1);
    expect(warned.args.join()).to.include("cannot reach this gRPC call's connection");
  });

  it('is never committed', async () => {
    const outcomes = [];
    let onPart;
    const { client } = await startEcho({
      async clientStream(_, requests) {
        const outcome = (async () => {
          for await (const request of requests) onPart(request);
        })();
        outcomes.push(outcome);
        return outcome;
      },
    });
    for (let round = 0; round < 60; round++) {
      const [ctx, arrived] = [checkedRoot(), deferred()];
      onPart = arrived.resolve;
      const failure = rejection(STREAMED_CALLS.clientStream(ctx, client, { requests: oneAndThen(never) }));
      await arrived.promise;
      ctx.cancel();
      await failure;
    }
    expect((await Promise.allSettled(outcomes)).map((each) => each.status)).to.eql(Array(60).fill('rejected'));
  });
});
