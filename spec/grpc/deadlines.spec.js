import { ServerInterceptingCall } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { handlersThat, KINDS, methodOf } from '../fixtures/grpc/echo.js';
import { checkedRoot } from '../support/context.js';
import { holdTimers, openCall, openRawCall, startEcho, startHeldEcho } from '../support/grpc.js';
import { deferred } from '../support/promises.js';

const HOUR = 3_600_000;

describe("a gRPC call's deadline", () => {
  it("is the caller's", async () => {
    const { client, entered } = await startHeldEcho();
    const deadline = Date.now() + HOUR;
    openCall(client, 'unary', { deadline });
    expect((await entered).deadline).to.be.within(deadline, deadline + 60_000);
  });

  for (const timeout of ['720H', '43200M', '2592000S']) {
    it(`may be 30 days away, as ${timeout}, which grpc-js by itself takes for the past`, async () => {
      const seen = deferred();
      const { port } = await startEcho(
        handlersThat(async (ctx, call) => {
          await sleep(ctx, 5);
          seen.resolve([ctx.deadline, call.getDeadline()]);
        }),
      );
      const deadline = Date.now() + 720 * HOUR;
      const { stream, code } = openRawCall(port, 'Unary', { 'grpc-timeout': timeout });
      stream.resume().end();
      expect(await code).to.equal('OK');
      for (const each of await seen.promise) expect(each).to.be.within(deadline, deadline + 60_000);
    });
  }

  it('is absent when the caller has none', async () => {
    const { client, entered } = await startHeldEcho();
    openCall(client, 'unary');
    expect(await entered).to.include({ deadline: undefined, remaining: Infinity });
  });

  it("is the server's where that is earlier", async () => {
    const parent = checkedRoot().withTimeout(HOUR);
    const { client, entered } = await startHeldEcho({ parent });
    openCall(client, 'unary', { deadline: Date.now() + 2 * HOUR });
    expect((await entered).deadline).to.equal(parent.deadline);
    parent.cancel();
  });

  for (const kind of KINDS) {
    it(`ends a ${kind} call with DEADLINE_EXCEEDED on both sides`, async () => {
      const { port, entered, errors } = await startHeldEcho();
      const clock = holdTimers('performance');
      const { stream, code } = openRawCall(port, methodOf(kind), { 'grpc-timeout': '5S' });
      stream.resume().end();
      const ctx = await entered;
      clock.tick(4999);
      expect(ctx.err).to.equal(undefined);
      clock.tick(1);
      expect(ctx.err.code).to.equal('DEADLINE_EXCEEDED');
      expect(await code).to.equal('DEADLINE_EXCEEDED');
      expect(errors).to.deep.equal([]);
    });
  }

  for (const [early, code] of [
    [100, 'DEADLINE_EXCEEDED'],
    [101, 'CANCELLED'],
  ]) {
    it(`reads a reset ${early} ms before the end of 5 s as ${code}`, async () => {
      const { port, entered } = await startHeldEcho();
      const clock = holdTimers('performance');
      const { reset } = openRawCall(port, 'Bidi', { 'grpc-timeout': '5S' });
      const ctx = await entered;
      clock.tick(5000 - early);
      reset();
      expect((await ctx.done).code).to.equal(code);
    });
  }

  it('ends the context on time although the status is stuck behind unsent data', async () => {
    const entered = deferred();
    const { port } = await startEcho({
      async *bidi(ctx) {
        yield { text: 'x'.repeat(2 ** 20) };
        entered.resolve(ctx);
        await sleep(ctx, Infinity);
      },
    });
    const clock = holdTimers();
    openRawCall(port, 'Bidi', { 'grpc-timeout': '1H' });
    const ctx = await entered.promise;
    clock.tick(HOUR);
    expect(ctx.err.code).to.equal('DEADLINE_EXCEEDED');
  });

  it('reaches a slow reader as DEADLINE_EXCEEDED, and not as a broken stream', async () => {
    const entered = deferred();
    const { port } = await startEcho({
      async *bidi(ctx) {
        for (let count = 0; count < 8; count++) yield { text: 'x'.repeat(2 ** 18) };
        entered.resolve();
        await sleep(ctx, Infinity);
      },
    });
    const clock = holdTimers();
    const { stream, code } = openRawCall(port, 'Bidi', { 'grpc-timeout': '1H' });
    await entered.promise;
    clock.tick(HOUR);
    stream.resume();
    expect(await code).to.equal('DEADLINE_EXCEEDED');
  });

  for (const method of ['Unary', 'Bidi']) {
    it(`keeps a ${method} call that arrives expired from its handler`, async () => {
      const work = sinon.spy();
      const { port } = await startEcho({ unary: work, bidi: work });
      const { stream, code } = openRawCall(port, method, { 'grpc-timeout': '1n' });
      stream.end();
      expect(await code).to.equal('DEADLINE_EXCEEDED');
      expect(work.called).to.equal(false);
    });
  }

  it('keeps a call from its handler when it passes during an interceptor that never yields', async () => {
    const work = sinon.spy();
    const slow = (_, call) =>
      new ServerInterceptingCall(call, {
        start: (next) =>
          next({
            onReceiveHalfClose(proceed) {
              now.returns(performance.now() + 2 * HOUR);
              proceed();
            },
          }),
      });
    const { port } = await startEcho(handlersThat(work), { serverOptions: { interceptors: [slow] } });
    const now = sinon.stub(performance, 'now').returns(0);
    const { stream, code } = openRawCall(port, 'Unary', { 'grpc-timeout': '1H' });
    stream.end();
    expect(await code).to.equal('DEADLINE_EXCEEDED');
    expect(work.called).to.equal(false);
  });
});
