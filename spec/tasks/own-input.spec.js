import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { expect } from 'chai';
import sinon from 'sinon';
import { consume, step } from 'stoptree';
import { startEcho, statusOf } from '../support/grpc.js';
import { head, HTTP2_SERVERS, startHttp1, startKind } from '../support/http.js';
import { deferred, turn } from '../support/promises.js';
import { subscription } from '../support/sources.js';

async function* chunksOf(input) {
  await turn();
  yield* input;
}

const READERS = {
  'the request itself': (request) => request,
  'a parser that it is piped to': (request) => request.pipe(new PassThrough()),
  'a generator that reads it': chunksOf,
  'a web stream': (request) => Readable.toWeb(request),
  readline: (input) => createInterface({ input }),
};

const RESTS = {
  'a parser': (parser) => parser,
  'an array': async (parser) => Array.from(await text(parser)),
  async *'a generator'(parser) {
    for await (const chunk of parser) yield* String(chunk);
  },
};

/** Each begins an upload, and gives the server's side of it and the means to send its body. */
const UPLOADS = {
  async 'HTTP/1.1'() {
    const app = await startHttp1();
    const peer = await app.connect();
    await peer.write(head('POST /', 'Transfer-Encoding: chunked'));
    const send = (chunk) => peer.write(`${chunk.length}\r\n${chunk}\r\n`);
    return { app, ...(await app.nextRequest()), send, end: () => send(''), hangUp: () => peer.socket.destroy() };
  },
  async 'HTTP/2'() {
    const app = await startKind(HTTP2_SERVERS.h2c);
    const stream = (await app.connect()).request({ ':method': 'POST' }).on('error', () => {});
    return {
      app,
      ...(await app.nextRequest()),
      send: (chunk) => stream.write(chunk),
      end: () => stream.end(),
      hangUp: () => stream.session?.destroy(),
    };
  },
};

for (const [protocol, begin] of Object.entries(UPLOADS)) {
  describe(`consume in a handler of ${protocol}, at a drain,`, () => {
    for (const [what, toSource] of Object.entries(READERS)) {
      for (const when of ['before it starts', 'in the middle']) {
        it(`reads ${what} to the end, if the drain comes ${when}`, async () => {
          const { app, ctx, request, send, end } = await begin();
          const [rows, first] = [[], deferred()];
          if (when === 'before it starts') app.ctx.drain();
          const consuming = consume(ctx, toSource(request), (_, row) =>
            first.resolve(rows.push(String(Buffer.from(row)))),
          );
          await send('a\n');
          await Promise.race([first.promise, consuming]);
          app.ctx.drain();
          await send('b\n');
          await end();
          expect([await consuming, rows.join('').replaceAll('\n', '')]).to.eql(['ended', 'ab']);
        });
      }
    }

    for (const [what, toRest] of Object.entries(RESTS)) {
      it(`reads the rest from ${what}, if the body had all been read before`, async () => {
        const { app, ctx, request, send, end } = await begin();
        const [parser, rows] = [request.pipe(new PassThrough()), []];
        await Promise.all([once(request, 'end'), send('abc'), end()]);
        const handle = (_, row) => (app.ctx.drain(), turn().then(() => rows.push(String(row))));
        expect([await consume(ctx, await toRest(parser), handle), rows.join('')]).to.eql(['ended', 'abc']);
      });
    }

    it('logs nothing when the client hangs up', async () => {
      const print = sinon.stub(console, 'error');
      const { ctx, request, send, hangUp } = await begin();
      const outcomes = [consume(ctx, request, () => hangUp()), step(ctx, 'wait', () => finished(request))];
      await send('a');
      await Promise.allSettled(outcomes);
      expect([ctx.err.cause, print.args]).to.eql(['disconnected', []]);
    });

    for (const body of ['has been read', 'is left unread']) {
      for (const when of ['before it starts', 'in the middle']) {
        it(`still ends a subscription if the body ${body}, and the drain comes ${when}`, async () => {
          const { app, ctx, request, send, end } = await begin();
          await Promise.all([send('{}'), end(), body === 'has been read' && text(request)]);
          if (when === 'before it starts') app.ctx.drain();
          const consuming = consume(ctx, subscription(), () => {});
          await turn();
          app.ctx.drain();
          expect(await consuming).to.equal('drained');
        });
      }
    }

    it('still stops at a cancellation', async () => {
      const { app, ctx, request } = await begin();
      const outcome = consume(ctx, request, () => {}).catch((error) => error);
      app.ctx.drain();
      app.ctx.cancel();
      expect(await outcome).to.equal(ctx.err);
    });
  });
}

describe('consume over a request, under a context other than its own,', () => {
  it('reads it to the end at a drain', async () => {
    const { app, request, send, end } = await UPLOADS['HTTP/1.1']();
    const rows = [];
    app.ctx.drain();
    const consuming = consume(app.ctx, request, (_, row) => rows.push(String(row)));
    await Promise.all([send('a'), end()]);
    expect([await consuming, rows]).to.eql(['ended', ['a']]);
  });
});

describe('consume in a gRPC handler, at a drain,', () => {
  for (const [what, toSource] of Object.entries({ requests: (requests) => requests, 'a generator': chunksOf })) {
    it(`reads a client stream to the end through ${what}`, async () => {
      const first = deferred();
      const app = await startEcho({
        async clientStream(ctx, requests) {
          const texts = [];
          const outcome = await consume(ctx, toSource(requests), (_, { text }) => first.resolve(texts.push(text)));
          return { text: `${outcome} ${texts.join('')}` };
        },
      });
      const answer = deferred();
      const call = app.client.clientStream((error, response) => answer.resolve(error ?? response.text));
      call.write({ text: 'a' });
      await first.promise;
      app.ctx.drain();
      call.end({ text: 'b' });
      expect(await answer.promise).to.equal('ended ab');
    });
  }

  it('still ends a conversation in both directions, which has no end of its own', async () => {
    const first = deferred();
    const app = await startEcho({
      async *bidi(ctx, requests) {
        yield { text: await consume(ctx, requests, first.resolve) };
      },
    });
    const call = app.client.bidi();
    const [answer, ended] = [once(call, 'data'), statusOf(call)];
    call.write({ text: 'a' });
    await first.promise;
    app.ctx.drain();
    expect([(await answer)[0].text, (await ended).code]).to.eql(['drained', 'OK']);
  });
});
