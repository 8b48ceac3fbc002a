import { once } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { InterceptingCall, status } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, sleep } from 'stoptree';
import { callStream, callUnary, StatusError } from 'stoptree/grpc';
import { checkedRoot } from '../support/context.js';
import { connectClient, JOINING, openCall, STREAMED_CALLS, startEcho } from '../support/grpc.js';
import { deferred, hasSettled, rejection, turn } from '../support/promises.js';
import { startFrameTap } from '../support/wire/frame-tap.js';

const messages = (...texts) => texts.map((text) => ({ text }));
const broken = new Error('the disk failed');

/** Requests that never end, each of 8 KiB. `closed` takes a turn to become true. */
function endless() {
  const state = { pulled: 0, closed: false };
  async function* generate() {
    try {
      for (; ; state.pulled++) yield { text: 'x'.repeat(2 ** 13) };
    } finally {
      await turn();
      state.closed = true;
    }
  }
  return Object.assign(state, { requests: generate() });
}

for (const [kind, call] of Object.entries(STREAMED_CALLS)) {
  describe(`the requests of a ${kind} call`, () => {
    const serve = (handle) =>
      startEcho({
        unary: (_, request) => request,
        clientStream: handle,
        async *bidi(...args) {
          yield await handle(...args);
        },
      });

    for (const [title, make] of Object.entries({
      'an array': (items) => items,
      'promises in an array': (items) => items.map((item) => Promise.resolve(item)),
      'an async generator': async function* (items) {
        yield* items;
      },
      'a Node stream': (items) => Readable.from(items),
      'a web stream': (items) => Readable.toWeb(Readable.from(items)),
    })) {
      it(`arrive in order and whole from ${title}`, async () => {
        const { client } = await startEcho(JOINING);
        const texts = Array.from({ length: 500 }, (_, index) => `${index},`.repeat(1000));
        const { text } = await call(checkedRoot(), client, { requests: make(messages(...texts)) });
        expect(text === texts.join('')).to.equal(true);
      });
    }

    it('leave the event loop its turns, although they never wait', async () => {
      const { client } = await startEcho(JOINING);
      const ctx = checkedRoot();
      await call(ctx, client, { requests: [] });
      let pulled = 0;
      function* requests() {
        for (setImmediate(() => ctx.cancel()); ; pulled++) yield {};
      }
      await rejection(call(ctx, client, { requests: requests() }));
      expect(pulled).to.be.within(1, 1000);
    });

    it('are refused by a second call, unless they can be read again', async () => {
      const { client } = await startEcho(JOINING);
      const items = messages('a');
      const send = (requests) => call(checkedRoot(), client, { requests });
      function* generate() {
        yield* items;
      }
      for (const requests of [generate(), Readable.from(items), Readable.toWeb(Readable.from(items))]) {
        expect(await send(requests)).to.eql(items[0]);
        expect((await rejection(send(requests))).message).to.include('must not have been given to another call');
      }
      expect([await send(items), await send(items)]).to.eql([items[0], items[0]]);
    });

    it('may be none', async () => {
      const { client } = await startEcho(JOINING);
      expect(await call(checkedRoot(), client, { requests: [] })).to.eql({ text: '' });
    });

    it('go on through a drain', async () => {
      const { client } = await startEcho(JOINING);
      const ctx = checkedRoot();
      async function* requests() {
        yield { text: 'a' };
        ctx.drain();
        await turn();
        yield { text: 'b' };
      }
      expect(await call(ctx, client, { requests: requests() })).to.eql({ text: 'ab' });
    });

    it('are pulled no faster than the server reads, and are closed before the call rejects', async () => {
      const { client } = await serve((ctx) => sleep(ctx, Infinity));
      const [ctx, source] = [checkedRoot(), endless()];
      const failure = rejection(call(ctx, client, { requests: source.requests }));
      for (let trip = 0; trip < 100; trip++) await callUnary(ctx, (options, done) => client.unary({}, options, done));
      // grpc-js keeps up to 1 MiB for a retry.
      expect(source.pulled).to.be.within(1, 250);
      ctx.cancel();
      expect(await failure).to.equal(ctx.err);
      expect(source.closed).to.equal(true);
    });

    it('are closed when the server answers early', async () => {
      const { client } = await serve(() => ({ text: 'enough' }));
      const source = endless();
      expect(await call(checkedRoot(), client, { requests: source.requests })).to.eql({ text: 'enough' });
      expect(source.closed).to.equal(true);
    });

    it('are closed when the server fails, whose status is the error', async () => {
      const { client } = await serve(() => Promise.reject(new StatusError(status.ABORTED, 'no')));
      const source = endless();
      const error = await rejection(call(checkedRoot(), client, { requests: source.requests }));
      expect([error.code, source.closed]).to.eql([status.ABORTED, true]);
    });

    it('are closed while they are idle', async () => {
      const { client } = await serve(() => ({ text: 'enough' }));
      const requests = new PassThrough({ objectMode: true });
      await call(checkedRoot(), client, { requests });
      expect(requests.destroyed).to.equal(true);
    });

    it('are closed unread if no call is made', async () => {
      const done = background.withCancel();
      done.cancel();
      for (const [ctx, error] of [
        [done, done.err],
        [background, broken],
      ]) {
        const requests = Readable.from(messages('a'));
        expect(await rejection(call(ctx, { [kind]: sinon.stub().throws(broken) }, { requests }))).to.equal(error);
        expect([requests.destroyed, requests.readableDidRead]).to.eql([true, false]);
      }
    });

    for (const error of [broken, undefined]) {
      it(`cancel the call if they fail with ${String(error)}, which is then its error`, async () => {
        const entered = deferred();
        const { client } = await serve((ctx) => (entered.resolve(ctx), sleep(ctx, Infinity)));
        async function* requests() {
          yield { text: 'a' };
          await entered.promise;
          throw error;
        }
        expect(await rejection(call(checkedRoot(), client, { requests: requests() }))).to.equal(error);
        expect(await (await entered.promise).done).to.include({ cause: 'disconnected' });
      });
    }

    it('fail the call while an interceptor has yet to start it', async () => {
      const { port } = await startEcho(JOINING);
      const holding = (options, next) => new InterceptingCall(next(options), { start() {} });
      const client = connectClient(port, { interceptors: [holding] });
      expect(await rejection(call(checkedRoot(), client, { requests: [Promise.reject(broken)] }))).to.equal(broken);
    });

    it('fail the call with a null among them', async () => {
      const { client } = await startEcho(JOINING);
      const error = await rejection(call(checkedRoot(), client, { requests: [{ text: 'a' }, null] }));
      expect(error.code).to.equal('ERR_STREAM_NULL_VALUES');
    });

    it('have a failure to close logged', async () => {
      const logged = sinon.stub(console, 'error');
      const { client } = await serve(() => ({ text: 'enough' }));
      const iterator = { next: () => ({ value: { text: 'x'.repeat(2 ** 13) } }), return: sinon.stub().throws(broken) };
      await call(checkedRoot(), client, { requests: { [Symbol.iterator]: () => iterator } });
      expect(logged.args.join().split('the disk failed')).to.have.length(2);
    });

    it('are refused if they are no stream of messages', async () => {
      for (const [options, words] of [
        [{ requests: { text: 'a' } }, 'requests must be an iterable'],
        [{ requests: 'abc' }, 'requests must be messages'],
        [{ requests: Buffer.from('abc') }, 'requests must be messages'],
        [messages('a'), 'as { requests }'],
        [5, 'options'],
      ]) {
        const start = sinon.fake();
        expect((await rejection(call(background, { [kind]: start }, options))).message).to.include(words);
        expect(start.called).to.equal(false);
      }
    });
  });
}

describe("requests, for a test's stand-in for a call", () => {
  it('are written to it, and end it', async () => {
    const written = [];
    const write = (request, _, next) => next(void written.push(request));
    const standIn = Object.assign(new Writable({ objectMode: true, write }), { cancel: sinon.fake() });
    const start = (_, done) => standIn.on('finish', () => done(null, written));
    expect(await callUnary(checkedRoot(), start, { requests: ['a', 'b'] })).to.eql(['a', 'b']);
    expect(standIn.cancel.called).to.equal(false);
  });
});

describe('requests, for a call that takes none', () => {
  it('are refused and closed, and the call is cancelled', async () => {
    const { client } = await startEcho(JOINING);
    for (const [make, start] of [
      [callUnary, (options, done) => client.unary({}, options, done)],
      [callUnary, (options, done) => client.clientStream(options, done).end()],
      [callStream, (options) => client.serverStream({}, options)],
    ]) {
      const [requests, ended] = [Readable.from([]), deferred()];
      const watched = (options, done) => start(options, done).on('status', ended.resolve);
      const error = await rejection((async () => make(background, watched, { requests }))());
      expect(error.message).to.include('a call whose stream of requests is open');
      expect([(await ended.promise).code, requests.destroyed]).to.eql([status.CANCELLED, true]);
    }
  });
});

describe('a bidirectional call with requests', () => {
  const echo = { bidi: (_, requests) => requests };

  it('lets each request depend on the last response, and closes them at a break', async () => {
    const { client } = await startEcho(echo);
    const requests = new PassThrough({ objectMode: true });
    requests.write({ text: 'a' });
    let last;
    for await (const { text } of callStream(checkedRoot(), (options) => client.bidi(options), { requests })) {
      last = text;
      if (text.length === 4) break;
      requests.write({ text: `${text}a` });
    }
    expect([last, requests.destroyed]).to.eql(['aaaa', true]);
  });

  it('keeps their failure for a reader that comes late, and logs it if the reader leaves', async () => {
    const logged = sinon.stub(console, 'error');
    const { client } = await startEcho(echo);
    async function failed() {
      let stream;
      const requests = [Promise.reject(broken)];
      const responses = callStream(checkedRoot(), (options) => (stream = client.bidi(options)), { requests });
      await once(stream, 'error');
      return responses;
    }
    expect(await rejection((await failed()).next())).to.equal(broken);
    expect(logged.called).to.equal(false);
    await (await failed()).return();
    expect(logged.args.join()).to.include('the disk failed');
  });

  it('gives a reader who is behind all the responses of a server that did not wait for them', async () => {
    const responses = Array(100).fill({ text: 'a' });
    const tap = await startFrameTap((await startEcho({ unary: () => ({}), bidi: () => responses })).port);
    const client = connectClient(tap.port);
    const written = deferred();
    async function* requests() {
      await tap.saw('client END_STREAM');
      yield* messages('too', 'late');
      await openCall(client, 'unary').ended;
      written.resolve();
    }
    const stream = callStream(checkedRoot(), (options) => client.bidi(options), { requests: requests() });
    await written.promise;
    expect(await Readable.from(stream).toArray()).to.eql(responses);
  });

  it('is not held by requests that are stuck', async () => {
    const { client } = await startEcho({ bidi: () => [] });
    const release = deferred();
    async function* requests() {
      yield await release.promise;
    }
    const responses = callStream(checkedRoot(), (options) => client.bidi(options), { requests: requests() });
    expect(await responses.next()).to.include({ done: true });
    expect(await hasSettled(release.promise)).to.equal(false);
    release.resolve({});
  });
});
