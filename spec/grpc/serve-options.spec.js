import { Metadata, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, sleep, step } from 'stoptree';
import { callUnary, createGrpcServer, serveGrpc, StatusError } from 'stoptree/grpc';
import { Echo, handlersThat, KINDS } from '../fixtures/grpc/echo.js';
import { connectClient, openCall, startEcho, startGrpc, startHeldEcho } from '../support/grpc.js';
import { deferred, rejection } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';

const HOUR = 3_600_000;

describe("serveGrpc's timeout", () => {
  for (const kind of ['unary', 'clientStream']) {
    it(`ends a ${kind} call whose caller has no deadline`, async () => {
      const { client, entered, errors } = await startHeldEcho({ timeout: 200 });
      expect((await openCall(client, kind).ended).code).to.equal('DEADLINE_EXCEEDED');
      expect([(await entered).err.code, errors]).to.eql(['DEADLINE_EXCEEDED', []]);
    });
  }

  for (const kind of ['serverStream', 'bidi']) {
    it(`does not hold for a ${kind} call`, async () => {
      const { client, entered } = await startHeldEcho({ timeout: HOUR });
      openCall(client, kind);
      expect((await entered).deadline).to.equal(undefined);
    });
  }

  for (const [timeout, allowed] of [
    [HOUR, 2 * HOUR],
    [2 * HOUR, HOUR],
    [Infinity, HOUR],
  ]) {
    it(`of ${timeout} ms, for a caller who allows ${allowed} ms, leaves the shorter time`, async () => {
      const seen = deferred();
      const handlers = handlersThat((ctx, call) => seen.resolve([ctx.deadline, Number(call.getDeadline())]));
      const { client } = await startEcho(handlers, { timeout });
      openCall(client, 'unary', { deadline: Date.now() + allowed });
      for (const deadline of await seen.promise) expect(deadline - Date.now()).to.be.closeTo(HOUR, 60_000);
    });
  }

  it('is carried to the calls that a handler makes', async () => {
    const onward = await startEcho({ unary: (ctx) => ({ text: String(ctx.remaining) }) });
    const unary = (ctx) => callUnary(ctx, (options, done) => onward.client.unary({}, options, done));
    const { client } = await startEcho({ unary }, { timeout: HOUR });
    expect(Number((await openCall(client, 'unary').ended).texts[0])).to.be.closeTo(HOUR, 60_000);
  });
});

describe("serveGrpc's toStatus", () => {
  const busy = new Error('the pool is empty');
  const trailers = new Metadata();
  trailers.set('retry-after', '5');
  const chosen = new StatusError(status.UNAVAILABLE, 'try again', trailers);
  const failing = (error) => handlersThat(() => Promise.reject(error));

  for (const kind of KINDS) {
    it(`chooses the status of a ${kind} call, in place of onError`, async () => {
      const toStatus = sinon.fake((_, ctx) => (ctx.err ? undefined : chosen));
      const { client, errors } = await startEcho(failing(busy), { toStatus });
      const { code, details, metadata } = await openCall(client, kind).ended;
      expect([code, details, metadata.get('retry-after'), errors]).to.eql(['UNAVAILABLE', 'try again', ['5'], []]);
      expect(toStatus.args.map(([error]) => error)).to.eql([busy]);
    });
  }

  it("sees a downstream call's status and a step's timeout, and so lets a retry policy work", async () => {
    const onward = await startEcho(failing(chosen));
    const attempts = [
      (ctx) => callUnary(ctx, (options, done) => onward.client.unary({}, options, done)),
      (ctx) => step(ctx, 'slow', (own) => sleep(own, HOUR), { timeout: 1 }),
      () => ({ text: 'third' }),
    ];
    const toStatus = ({ code }) => ([status.UNAVAILABLE, 'DEADLINE_EXCEEDED'].includes(code) ? chosen : undefined);
    const { port, errors } = await startEcho({ unary: (ctx) => attempts.shift()(ctx) }, { toStatus });
    const client = connectClient(port, retrying());
    expect([(await openCall(client, 'unary').ended).texts, errors]).to.eql([['third'], []]);
  });

  for (const [title, toStatus, extra] of [
    ['gives undefined', () => undefined, []],
    ['throws the error again', sinon.stub().throwsArg(0), []],
    ['fails', () => JSON.parse('{'), ['SyntaxError']],
    ['gives something else', () => status.UNAVAILABLE, ['TypeError']],
    ['is async', () => Promise.reject(new Error('late')), ['TypeError']],
  ]) {
    it(`leaves UNKNOWN, and the error to onError, if it ${String(title)}`, async () => {
      const { client, errors } = await startEcho(failing(busy), { toStatus });
      expect(await openCall(client, 'unary').ended).to.include({ code: 'UNKNOWN', details: 'Unknown error' });
      expect([errors.pop(), errors.map(({ name }) => name)]).to.eql([busy, extra]);
    });
  }

  it('may throw the StatusError that it chooses', async () => {
    const { client, errors } = await startEcho(failing(busy), { toStatus: sinon.stub().throws(chosen) });
    expect([(await openCall(client, 'unary').ended).details, errors]).to.eql(['try again', []]);
  });

  it("is not asked about a StatusError, the drain's error, or a failure after the end of the call", async () => {
    const toStatus = sinon.fake.returns(chosen);
    const left = deferred();
    const { ctx, client, errors, served } = await startEcho(
      {
        unary: () => Promise.reject(new StatusError(status.NOT_FOUND, 'gone')),
        clientStream: (own) => (left.resolve(), own.done.then(() => Promise.reject(busy))),
        serverStream: (own) => (ctx.drain(), sleep(own.untilDrain, HOUR)),
      },
      { toStatus },
    );
    expect((await openCall(client, 'unary').ended).code).to.equal('NOT_FOUND');
    const { call } = openCall(client, 'clientStream');
    await left.promise;
    call.cancel();
    expect((await openCall(client, 'serverStream').ended).details).to.equal('The server is stopping');
    await served;
    expect([toStatus.called, errors]).to.eql([false, [busy]]);
  });

  it("leaves UNKNOWN for a callback handler's error that it has no status for", async () => {
    const server = createGrpcServer();
    server.addService(Echo.service, { unary: sinon.stub().throws(busy) });
    const { client } = await startGrpc(server, { toStatus: () => undefined });
    expect((await openCall(client, 'unary').ended).code).to.equal('UNKNOWN');
  });

  const throwing = sinon.stub().throws(busy);
  for (const [title, kind, handler, expected] of [
    ['calls back with an error', 'unary', (_, respond) => respond(busy), 'try again'],
    ['throws', 'unary', throwing, 'try again'],
    ['is async, and throws', 'unary', () => Promise.reject(busy), 'try again'],
    ['throws, for a stream', 'bidi', throwing, 'try again'],
    ['emits an error', 'serverStream', (call) => call.emit('error', busy), 'try again'],
    ['emits a code', 'serverStream', (call) => call.emit('error', { code: 5, details: 'own' }), 'own'],
    ['calls back with a code', 'unary', (_, respond) => respond({ code: status.NOT_FOUND, details: 'own' }), 'own'],
    ['calls back with another error', 'unary', (_, respond) => respond(new Error('other')), 'other'],
    ['answers', 'unary', (_, respond) => respond(null, {}), 'OK'],
  ]) {
    it(`gives ${String(expected)} for a callback handler that ${String(title)}`, async () => {
      const server = createGrpcServer();
      server.addService(Echo.service, { [kind]: handler });
      const { client } = await startGrpc(server, { toStatus: (error) => (error === busy ? chosen : undefined) });
      expect((await openCall(client, kind).ended).details).to.equal(expected);
    });
  }
});

describe('serveGrpc', () => {
  it('refuses a wrong timeout or toStatus', async () => {
    for (const [options, words] of [
      [{ timeout: 0 }, 'timeout must be more than 0'],
      [{ timeout: '5s' }, 'timeout must be a number'],
      [{ timeout: NaN }, 'timeout must be a number'],
      [{ toStatus: {} }, 'toStatus must be a function'],
    ]) {
      const error = await rejection(serveGrpc(background, createGrpcServer(), { listen: LOOPBACK, ...options }));
      expect(error.message).to.include(words);
    }
  });
});

function retrying() {
  const backoff = { initialBackoff: '0.001s', maxBackoff: '0.001s', backoffMultiplier: 1 };
  const retryPolicy = { maxAttempts: 3, retryableStatusCodes: ['UNAVAILABLE'], ...backoff };
  return { 'grpc.service_config': JSON.stringify({ methodConfig: [{ name: [{}], retryPolicy }] }) };
}
