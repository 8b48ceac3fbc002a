// Each adapter on real sockets, threads, processes and files, with its context ended at every point.
import { createReadStream, createWriteStream, readFileSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { runProcess } from 'stoptree/child';
import { addService, callStream, callUnary, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { httpHandler, serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { pipeline, read } from 'stoptree/stream';
import { joinContext, runWorker, shareContext } from 'stoptree/worker';
import { Echo, handlersThat } from '../fixtures/grpc/echo.js';
import { projectPath, tempFolder } from '../support/files.js';
import { connectClient, JOINING, openCall, startEcho, STREAMED_CALLS } from '../support/grpc.js';
import { LOOPBACK } from '../support/sockets.js';
import { collect, toWebStream } from '../support/sources.js';
import { askOverHttp, servingOnce, sweeps } from '../support/sweep.js';

const REAL = { isReal: true };

describe('a sweep of', () => {
  beforeEach(() => sinon.stub(console, 'error'));
  afterEach(() => expect(console.error.args).to.eql([]));

  function copyOfFile() {
    const [from, to] = ['from', 'to'].map((name) => join(tempFolder(), name));
    writeFileSync(from, 'abcdef');
    return async (ctx) => {
      const streams = [createReadStream(from, { highWaterMark: 2 }), createWriteStream(to)];
      let isInStage = false;
      async function* shout(chunks) {
        isInStage = true;
        try {
          for await (const chunk of chunks) yield String(chunk).toUpperCase();
        } finally {
          isInStage = false;
        }
      }
      try {
        await pipeline(ctx, streams[0], shout, streams[1]);
        expect(readFileSync(to, 'utf8')).to.equal('ABCDEF');
      } finally {
        expect([isInStage, ...streams.map(({ closed }) => closed)]).to.eql([false, true, true]);
      }
    };
  }
  sweeps('pipeline over files', copyOfFile, REAL);

  async function copyOfWebStream(ctx) {
    const chunks = [];
    const source = toWebStream(Readable.from(['a', 'b']));
    const sink = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
    await pipeline(ctx, source, new TransformStream(), sink);
    expect(chunks).to.eql(['a', 'b']);
  }
  sweeps('pipeline over web streams', () => copyOfWebStream, REAL);

  for (const [kind, convert] of Object.entries({ Node: (stream) => stream, web: toWebStream })) {
    async function readAll(ctx) {
      const [stream, chunks] = [convert(Readable.from([1, 2, 3])), []];
      try {
        for (let chunk; (chunk = await read(ctx.untilDrain, stream));) chunks.push(chunk);
      } finally {
        expect([...chunks, ...(await collect(stream))]).to.eql([1, 2, 3]);
      }
    }
    sweeps(`read from a ${kind} stream`, () => readAll, REAL);
  }

  async function command(ctx) {
    let child;
    try {
      await runProcess(ctx, process.execPath, ['--version'], { stdio: 'ignore', onSpawn: (given) => (child = given) });
      expect(child.exitCode).to.equal(0);
    } finally {
      if (child) expect(child.exitCode ?? child.signalCode).not.to.equal(null);
    }
  }
  sweeps('runProcess', () => command, REAL);

  async function thread(ctx) {
    const workerData = { task: 'echo', value: 42 };
    expect(await runWorker(ctx, projectPath('spec/fixtures/worker/tasks.js'), { workerData })).to.equal(42);
  }
  sweeps('runWorker', () => thread, REAL);

  async function shared(ctx) {
    const joined = joinContext(shareContext(ctx));
    try {
      for (let round = 0; round < 2; round++) {
        await sleep(ctx, 1).finally(() => {
          expect([joined.draining, joined.err?.code]).to.eql([ctx.draining, ctx.err?.code]);
        });
      }
    } finally {
      joined.cancel();
    }
  }
  sweeps('shareContext and joinContext', () => shared, REAL);

  const overHttp = servingOnce((ctx, options, work) => {
    const handler = httpHandler(async (own, _, response) => work(own).then(() => void response.end('hello')));
    return serveHttp(ctx, createHttpServer(handler), options);
  }, askOverHttp);
  sweeps('serveHttp', () => overHttp, REAL);

  async function download(ctx) {
    let hasRejected = false;
    const send = (own, response) =>
      pipeline(own, ['hel', 'lo'], response).catch((error) => {
        hasRejected = true;
        throw error;
      });
    const serve = (parent, options, work) => {
      const handler = httpHandler((own, _, response) => work(own).then(() => send(own, response)));
      return serveHttp(parent, createHttpServer(handler), options);
    };
    await servingOnce(serve, askOverHttp)(ctx);
    if (!ctx.err) expect(hasRejected).to.equal(false);
  }
  sweeps("pipeline into a request's own response", () => download, REAL);

  const overTcp = servingOnce(
    (ctx, options, work) =>
      serveTcp(ctx, createTcpServer(), (own, socket) => work(own).then(() => socket.end('hello')), options),
    (port) => text(connect({ ...LOOPBACK, port })),
  );
  sweeps('serveTcp', () => overTcp, REAL);

  const overGrpc = servingOnce(
    (ctx, options, work) => {
      const server = createGrpcServer();
      addService(server, Echo.service, handlersThat(work));
      return serveGrpc(ctx, server, options);
    },
    async (port) => {
      const client = connectClient(port);
      const { texts } = await openCall(client, 'unary').ended;
      client.close();
      return texts[0];
    },
  );
  sweeps('serveGrpc', () => overGrpc, REAL);

  async function calls() {
    const { client } = await startEcho(handlersThat((ctx) => sleep(ctx, 1)));
    const request = { text: 'hello' };
    return async (ctx) => {
      expect(await callUnary(ctx, (options, callback) => client.unary(request, options, callback))).to.eql(request);
      const responses = callStream(ctx, (options) => client.serverStream(request, options));
      expect(await collect(responses)).to.eql([request, request]);
    };
  }
  sweeps('callUnary and callStream', calls, REAL);

  for (const [kind, call] of Object.entries(STREAMED_CALLS)) {
    async function upload() {
      const committed = [];
      const commit = async (ctx, requests) => {
        const response = await JOINING.clientStream(ctx, requests);
        committed.push(response.text);
        return response;
      };
      const { client } = await startEcho({ clientStream: commit, bidi: async (...args) => [await commit(...args)] });
      return async (ctx) => {
        let isOpen = false;
        async function* requests() {
          isOpen = true;
          try {
            for (const text of 'abc') yield sleep(ctx, 1).then(() => ({ text }));
          } finally {
            isOpen = false;
          }
        }
        try {
          expect(await call(ctx, client, { requests: requests() })).to.eql({ text: 'abc' });
        } finally {
          expect([isOpen, committed.filter((text) => text !== 'abc')]).to.eql([false, []]);
        }
      };
    }
    sweeps(`the requests of a ${kind} call`, upload, REAL);
  }
});
