import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { status } from '@grpc/grpc-js';
import { expect } from 'chai';
import { sleep } from 'stoptree';
import { StatusError } from 'stoptree/grpc';
import { EMPTY_MESSAGE, openCall, openRawCall, startEcho, statusOf } from '../support/grpc.js';
import { deferred, hasSettled, rejection } from '../support/promises.js';
import { isAtLeast } from '../support/versions.js';

/** What a client makes of a connection that has dropped. Before 1.12.4, grpc-js may take that for a cancellation. */
const DROPPED = isAtLeast('@grpc/grpc-js', '1.12.4') ? ['UNAVAILABLE'] : ['UNAVAILABLE', 'CANCELLED'];

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

describe("a gRPC handler's requests", () => {
  it('come in order, and leave the call open for an answer when they end', async () => {
    const { client } = await startEcho({
      async *bidi(_, requests) {
        yield* requests;
        yield { text: 'that was all' };
      },
    });
    const { call, ended } = openCall(client, 'bidi');
    for (const text of numbers(100)) call.write({ text });
    call.end();
    expect(await ended).to.deep.include({ code: 'OK', texts: ['hello', ...numbers(100), 'that was all'] });
  });

  it('hold the client back while they are not read', async () => {
    const [entered, proceed] = [deferred(), deferred()];
    const { client } = await startEcho({
      unary: (_, request) => request,
      async clientStream(_, requests) {
        entered.resolve();
        await proceed.promise;
        return { text: String((await Readable.from(requests).toArray()).length) };
      },
    });
    const { call, ended } = openCall(client, 'clientStream');
    for (let count = 1; count < 200; count++) call.write({ text: 'x'.repeat(2 ** 16) });
    call.end();
    await entered.promise;
    for (let trip = 0; trip < 20; trip++) await openCall(client, 'unary').ended;
    expect(call.writableLength).to.be.above(150);
    proceed.resolve();
    expect((await ended).texts).to.deep.equal(['200']);
  });

  for (const [how, breakOff] of Object.entries({
    reset: ({ reset }) => reset(),
    cut: ({ session }) => session.destroy(),
  })) {
    it(`throw, and never look complete, when the upload is ${how}`, async () => {
      const [received, reading] = [deferred(), deferred()];
      const readAll = async (ctx, requests) => {
        for await (const request of requests) received.resolve({ ctx, request });
      };
      const { port } = await startEcho({
        clientStream(ctx, requests) {
          reading.resolve(readAll(ctx, requests));
          return reading.promise;
        },
      });
      const upload = openRawCall(port, 'ClientStream');
      const { ctx } = await received.promise;
      breakOff(upload);
      expect(await rejection(reading.promise)).to.equal(ctx.err);
    });
  }
});

describe("a gRPC handler's responses", () => {
  const messages = numbers(40).map((text) => ({ text }));
  const sources = {
    'an array': () => messages,
    'a Node stream': () => Readable.from(messages),
    'a web stream': () => Readable.toWeb(Readable.from(messages)),
  };
  for (const [name, serverStream] of Object.entries(sources)) {
    it(`may come from ${name}`, async () => {
      const { client } = await startEcho({ serverStream });
      expect(await openCall(client, 'serverStream').ended).to.deep.include({ code: 'OK', texts: numbers(40) });
    });
  }

  it('all arrive before the failure that follows them', async () => {
    const { port } = await startEcho({
      async *serverStream() {
        yield* Array(40).fill({});
        throw new StatusError(status.DATA_LOSS, 'the rest is gone');
      },
    });
    // A grpc-js client would drop what it has not read by then.
    const { stream, code } = openRawCall(port, 'ServerStream');
    expect(Buffer.concat(await stream.end().toArray())).to.deep.equal(Buffer.concat(Array(40).fill(EMPTY_MESSAGE)));
    expect(await code).to.equal('DATA_LOSS');
  });

  it('close a source that is idle when the client leaves', async () => {
    const source = new PassThrough({ objectMode: true });
    source.write({ text: 'only one' });
    const { client } = await startEcho({ serverStream: () => source });
    const { call } = openCall(client, 'serverStream');
    await once(call, 'data');
    call.cancel();
    await once(source, 'close');
    expect(source.destroyed).to.equal(true);
  });

  it('end a generator that ignores its context, at its next yield', async () => {
    const closed = deferred();
    const { client } = await startEcho({
      async *serverStream(ctx) {
        try {
          yield {};
          await ctx.done;
          for (;;) yield {};
        } finally {
          closed.resolve(ctx.err.cause);
        }
      },
    });
    const { call } = openCall(client, 'serverStream');
    call.once('data', () => call.cancel());
    expect(await closed.promise).to.equal('disconnected');
  });

  for (const [message, serverStream] of Object.entries({
    'its result must be an iterable': () => ({ text: 'not a stream' }),
    'each response must be a message, got null': () => [null],
  })) {
    it(`fail the call with a clear error: ${message}`, async () => {
      const { client, errors } = await startEcho({ serverStream });
      expect(await openCall(client, 'serverStream').ended).to.include({ code: 'UNKNOWN' });
      expect(errors[0].message).to.include(`The handler of /test.Echo/ServerStream: ${message}`);
    });
  }
});

describe('a gRPC client that stops reading', () => {
  /** Resolves when an endless handler has gone as far as it can. */
  async function startStuckCall() {
    const closed = deferred();
    const progress = { produced: 0 };
    const echo = await startEcho({
      unary: (_, request) => request,
      async *serverStream(ctx) {
        try {
          for (; ; progress.produced++) yield { text: 'x'.repeat(2 ** 16) };
        } finally {
          closed.resolve(ctx.err);
        }
      },
    });
    const call = echo.client.serverStream({});
    const ended = statusOf(call);
    // Until its first read, grpc-js buffers without limit.
    await once(call, 'readable');
    for (let before; before !== progress.produced;) {
      before = progress.produced;
      for (let trip = 0; trip < 20; trip++) await openCall(echo.client, 'unary').ended;
    }
    return { ...echo, call, ended, progress, closed: closed.promise };
  }

  it('holds the handler back, until it reads again', async () => {
    const { call, progress } = await startStuckCall();
    expect(progress.produced).to.be.below(100);
    await call.take(200).toArray();
    expect(progress.produced).to.be.at.least(199);
    call.cancel();
  });

  it('frees the handler when it cancels, although the pending write never calls back', async () => {
    const { call, closed } = await startStuckCall();
    call.cancel();
    expect(await closed).to.include({ cause: 'disconnected' });
  });

  it('outlasts a drain but not a cancellation, and then sees UNAVAILABLE', async () => {
    const { ctx, served, call, ended, closed } = await startStuckCall();
    ctx.drain();
    await sleep(ctx, 60);
    expect(await hasSettled(served)).to.equal(false);
    ctx.cancel();
    await served;
    expect(await closed).to.equal(ctx.err);
    call.resume();
    expect((await ended).code).to.be.oneOf(DROPPED);
  });
});

describe('a gRPC client that reads as fast as it can', () => {
  for (const size of [10, 2 ** 16, 2 ** 20]) {
    it(`sees UNAVAILABLE when the server is cancelled amid responses of ${size} bytes`, async () => {
      const { ctx, client } = await startEcho({
        async *serverStream() {
          for (let count = 0; ; count++) {
            if (count === 20) ctx.cancel();
            yield { text: 'x'.repeat(size) };
          }
        },
      });
      expect((await openCall(client, 'serverStream').ended).code).to.be.oneOf(DROPPED);
    });
  }
});
