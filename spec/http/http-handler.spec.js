import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import express from 'express';
import sinon from 'sinon';
import { iterate, sleep } from 'stoptree';
import { httpHandler, requestContext, setRequestContext } from 'stoptree/http';
import { pipeline as pipeUnder } from 'stoptree/stream';
import { checkedRoot } from '../support/context.js';
import { HTTP1_SERVERS, HTTP2_SERVERS, outcomeOf, startKind } from '../support/http.js';
import { deferred, hasSettled } from '../support/promises.js';
import { listenBare, outlastLinger } from '../support/sockets.js';

const failure = new Error('a secret detail');
const fail = () => Promise.reject(failure);
const waitForEver = (ctx) => sleep(ctx, Infinity);

/** Each starts a POST whose body stays open. Its `answer` says whether the response came whole. */
function postOverHttp1({ port }) {
  const request = http.request({ host: '127.0.0.1', port, method: 'POST', agent: false });
  request.flushHeaders();
  const answer = once(request, 'response')
    .then(async ([response]) => ({ status: response.statusCode, body: await text(response), isWhole: true }))
    .catch(() => ({ isWhole: false }));
  return { answer, hangUp: () => request.destroy() };
}

async function postOverHttp2({ connect }) {
  const stream = (await connect()).request({ ':method': 'POST' });
  const answer = outcomeOf(stream).then(({ code, ...got }) =>
    code || !got.status ? { isWhole: false } : { ...got, isWhole: true },
  );
  return { answer, hangUp: () => stream.destroy() };
}

const bare = (status) => ({ status, body: '', isWhole: true });

describe('httpHandler', () => {
  describe('for a request that only setRequestContext has given a context', () => {
    async function statusOf(handle, ctx) {
      const handler = httpHandler(handle);
      const server = http.createServer(
        (request, response) => (setRequestContext(request, ctx), handler(request, response)),
      );
      return (await postOverHttp1({ port: await listenBare(server) }).answer).status;
    }

    it('passes that context, and answers for its end', async () => {
      const ctx = checkedRoot().withTimeout(1);
      expect(await statusOf(waitForEver, ctx).finally(() => ctx.cancel())).to.equal(504);
    });

    it('answers 500 for a failure, and logs it', async () => {
      const logged = sinon.stub(console, 'error');
      expect(await statusOf(fail, checkedRoot())).to.equal(500);
      expect(logged.args.join()).to.include(failure.message);
    });
  });

  for (const [name, { kind, post }] of Object.entries({
    'HTTP/1.1': { kind: HTTP1_SERVERS['HTTP/1.1'], post: postOverHttp1 },
    'HTTP/2': { kind: HTTP2_SERVERS.h2c, post: postOverHttp2 },
  })) {
    async function startCall(handle, options) {
      const serving = await startKind(kind, { listener: httpHandler(handle), ...options });
      const call = await post(serving);
      return { ...serving, ...call, exchange: await serving.nextRequest() };
    }

    describe(`on ${name}`, () => {
      it("passes the request's context, and leaves the answer to the handler, even after it has returned", async () => {
        const handle = sinon.spy();
        const { answer, exchange } = await startCall(handle);
        const { request, response } = exchange;
        expect(handle.firstCall.args).to.have.ordered.members([requestContext(request), request, response]);
        await outlastLinger();
        response.end('mine');
        expect(await answer).to.eql({ status: 200, body: 'mine', isWhole: true });
      });

      it('is waited for after its client has gone', async () => {
        const work = deferred();
        const { ctx, served, hangUp, exchange } = await startCall(() => work.promise);
        hangUp();
        await exchange.ctx.done;
        ctx.cancel();
        await outlastLinger();
        expect(await hasSettled(served)).to.equal(false);
        work.resolve();
        await served;
      });

      for (const [how, handle] of Object.entries({
        "throws its context's error": waitForEver,
        "throws Node's AbortError": (ctx) => delay(2 ** 30, undefined, { signal: ctx.signal }),
        returns: (ctx) => ctx.done,
      })) {
        it(`answers 504 at a deadline and 503 on a cancel, where the handler ${how}`, async () => {
          expect(await (await startCall(handle, { timeout: 1 })).answer).to.eql(bare(504));
          const { ctx, answer } = await startCall(handle);
          ctx.cancel();
          expect(await answer).to.eql(bare(503));
        });
      }

      it('answers 503 where the handler gives way to a drain', async () => {
        const { ctx, answer } = await startCall((ctx) => waitForEver(ctx.untilDrain));
        ctx.drain();
        expect(await answer).to.eql(bare(503));
      });

      for (const [what, handle] of Object.entries({
        waits: waitForEver,
        reads: (ctx, request) => text(iterate(ctx, request)),
        pipes: (ctx, request, response) => pipeUnder(ctx, new PassThrough(), response),
      })) {
        it(`reports nothing when the client hangs up on a handler that ${what} under its context`, async () => {
          const { ctx, served, errors, hangUp, exchange } = await startCall(handle);
          hangUp();
          await exchange.ctx.done;
          ctx.drain();
          await served;
          expect(errors).to.eql([]);
        });
      }

      for (const [what, handle] of Object.entries({
        reads: (_, request) => text(request),
        pipes: (_, request, response) => pipeline(new PassThrough(), response),
      })) {
        it(`reports nothing when a cancel cuts a handler that ${what} without its context`, async () => {
          const { ctx, served, errors } = await startCall(handle);
          ctx.cancel();
          await served;
          expect(errors).to.eql([]);
        });
      }

      it('reports any other failure, and answers a bare 500', async () => {
        const onError = sinon.spy();
        const { answer, exchange } = await startCall(fail, { onError });
        expect(await answer).to.eql(bare(500));
        sinon.assert.calledOnceWithExactly(onError, failure, sinon.match.same(exchange.ctx));
      });

      it("takes the timeout of another context for a failure, not for the request's own", async () => {
        const { answer, errors } = await startCall(async (ctx) => {
          const inner = ctx.withTimeout(0);
          inner.cancel();
          inner.throwIfDone();
        });
        expect(await answer).to.eql(bare(500));
        expect(errors.splice(0)[0].code).to.equal('DEADLINE_EXCEEDED');
      });

      it('cuts a response that has begun', async () => {
        const { answer, errors } = await startCall(async (_, request, response) => {
          await new Promise((resolve) => response.write('a part', resolve));
          throw failure;
        });
        expect(await answer).to.eql({ isWhole: false });
        expect(errors.splice(0)).to.eql([failure]);
      });

      it('leaves alone a response that has ended', async () => {
        const { answer, errors } = await startCall((_, request, response) => {
          response.end('whole');
          throw failure;
        });
        expect(await answer).to.eql({ status: 200, body: 'whole', isWhole: true });
        expect(errors.splice(0)).to.eql([failure]);
      });
    });
  }

  async function fetchFrom(listener, options) {
    const { port } = await startKind(HTTP1_SERVERS['HTTP/1.1'], { listener, ...options });
    return fetch(`http://127.0.0.1:${port}`);
  }

  it('sends nothing that the handler had prepared for another answer', async () => {
    const prepare = httpHandler((_, request, response) => {
      response.statusMessage = 'Created';
      response.setHeader('set-cookie', 'session=1').setHeader('content-length', 9);
      throw failure;
    });
    const { statusText, headers } = await fetchFrom(prepare, { onError() {} });
    expect([statusText, headers.get('set-cookie'), headers.get('content-length')]).to.eql([
      'Internal Server Error',
      null,
      '0',
    ]);
  });

  it('survives an onError that throws', async () => {
    const log = sinon.stub(console, 'error');
    expect((await fetchFrom(httpHandler(fail), { onError: sinon.stub().throws() })).status).to.equal(500);
    expect(log.firstCall.args.join(' ')).to.include('onError failed');
  });

  it('answers 500 without serveHttp, and logs what is missing', async () => {
    const log = sinon.stub(console, 'error');
    const port = await listenBare(http.createServer(httpHandler(fail)));
    expect((await fetch(`http://127.0.0.1:${port}`)).status).to.equal(500);
    expect(log.firstCall.args.join(' ')).to.include('serveHttp(ctx, server)');
  });

  it('refuses anything but a function', () => {
    expect(() => httpHandler({})).to.throw(TypeError, 'handle must be a function');
  });

  describe('as an Express route', () => {
    const appWith = (handle) =>
      express()
        .get('/', httpHandler(handle))
        .use((request, response) => response.send('carried on'))
        .use((error, request, response, next) =>
          response.headersSent ? next(error) : response.status(418).send(error.message),
        );

    it('hands a failure to next, and not to onError', async () => {
      expect(await (await fetchFrom(appWith(fail))).text()).to.equal(failure.message);
    });

    for (const thrown of [undefined, 'route', 'router']) {
      it(`does not let Express carry on after ${thrown} is thrown`, async () => {
        expect((await fetchFrom(appWith(() => Promise.reject(thrown)))).status).to.equal(418);
      });
    }

    it("keeps its context's end from next", async () => {
      expect((await fetchFrom(appWith(waitForEver), { timeout: 1 })).status).to.equal(504);
    });

    it('tells next what is missing without serveHttp', async () => {
      const port = await listenBare(http.createServer(appWith(fail)));
      expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).to.include('serveHttp(ctx, server)');
    });
  });
});
