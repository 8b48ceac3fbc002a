import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { connectivityState, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect } from 'chai';
import { createChannel, createClient } from 'nice-grpc';
import { createLifecycle, wait } from 'stoptree';
import { callUnary } from 'stoptree/grpc';
import { freePort } from '../integrations/nest-modules.js';
import { runSnippet } from '../interop/clients/snippets.js';
import { checkedRoot } from '../support/context.js';
import { projectPath } from '../support/files.js';
import { startEcho } from '../support/grpc.js';
import { blocksIn, blocksUnder, readPage } from '../support/manual.js';
import { deferred, hasSettled, rejection } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';
import { GENERATORS } from './generated-code.js';
import { run } from './install.js';
import { createReadersProject } from './manual-project.js';

const PAGE = 'docs/grpc.md';

describe('the gRPC page', () => {
  for (const [generator, generate] of Object.entries(GENERATORS)) {
    it(`type-checks against the output of ${generator}`, async () => {
      const { folder, write } = await createReadersProject('@types/node', '@grpc/grpc-js', 'nice-grpc');
      await generate(folder);
      for (const [index, code] of blocksIn(readPage(PAGE), ['ts']).entries()) write(`page-${index}.ts`, code);
      write('page-pipeline.ts', PIPELINE);
      cpSync(projectPath('spec/package/placeholders.d.ts'), join(folder, 'placeholders.d.ts'));
      const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: 'nodenext', types: ['node'] };
      write('tsconfig.json', JSON.stringify({ compilerOptions, include: ['page-*.ts', '*.d.ts'] }));
      const checked = await run(folder, projectPath('node_modules/.bin/tsc'), ['--listFiles']);
      expect(checked).to.include('page-4.ts').and.include('generated/');
    });
  }

  it("makes its calls with ts-proto's client, and nice-grpc's client calls the same server", async () => {
    const { folder, write, start } = await createReadersProject('@grpc/grpc-js', 'nice-grpc');
    await GENERATORS['ts-proto'](folder, ['grpc-js', 'generic-definitions']);
    for (const [index, code] of blocksUnder(PAGE, 'calling').entries()) write(`calls-${index}.ts`, code);
    write('program.ts', PROGRAM);
    const { code, stdout } = await start(['program.ts']).exited;
    expect([code, stdout]).to.eql([0, '2 NEW HEADLINES\nnice-grpc: weather 1\n']);
  });

  it('carries a request id from an incoming call to an outgoing one', async () => {
    const [recipe] = blocksUnder(PAGE, 'interceptors-and-tracing');
    const { readRequestId, metadataOf } = await runSnippet(`${recipe}return { readRequestId, metadataOf };`, {});
    const ask = (ctx, { client }, metadata) =>
      callUnary(ctx, (options, done) => client.unary({}, metadata, options, done));
    const back = await startEcho({ unary: (_, __, { metadata }) => ({ text: metadata.get('x-request-id').join() }) });
    const serverOptions = { interceptors: [readRequestId] };
    const front = await startEcho({ unary: (ctx) => ask(ctx, back, metadataOf(ctx)) }, { serverOptions });

    const ctx = checkedRoot();
    expect(await ask(ctx, front, Metadata.fromHttp2Headers({ 'x-request-id': 'a1' }))).to.eql({ text: 'a1' });
    expect((await ask(ctx, front, new Metadata())).text).to.match(/^[\da-f-]{36}$/);
    expect(metadataOf(ctx).getMap()).to.eql({});
  });

  describe("serves nice-grpc's own server", () => {
    async function startWithCall() {
      const newsService = loadSync(projectPath('spec/package/news.proto'))['news.News'];
      const [entered, finished] = [deferred(), deferred()];
      const handle = (_, { ctx }) => (entered.resolve(ctx), wait(ctx, finished.promise));
      const niceHandlers = Object.fromEntries(Object.keys(newsService).map((name) => [name, handle]));
      const app = createLifecycle(checkedRoot(), { onEvent() {} });
      const port = await freePort();
      await runSnippet(blocksUnder(PAGE, 'nice-grpc')[0].replace('50051', port), { app, newsService, niceHandlers });
      const channel = createChannel(`127.0.0.1:${port}`);
      afterSpec(() => channel.close());
      while (channel.getConnectivityState(true) !== connectivityState.READY) {
        await new Promise((resolve) =>
          channel.watchConnectivityState(channel.getConnectivityState(), Infinity, resolve),
        );
      }
      const response = createClient(newsService, channel).Latest({});
      return { app, response, ctx: await entered.promise, finish: finished.resolve };
    }

    it('and lets a call finish', async () => {
      const { app, response, ctx, finish } = await startWithCall();
      const stopped = app.stop();
      expect([await hasSettled(stopped), ctx.draining]).to.eql([false, true]);
      finish({ text: 'late news' });
      expect([await response, (await stopped).clean]).to.eql([{ text: 'late news' }, true]);
    });

    it('and names a call that outlasts the grace', async () => {
      const { app, response } = await startWithCall();
      const [report] = await Promise.all([app.stop({ grace: 0 }), rejection(response)]);
      expect(JSON.stringify(report.cancelled)).to.include('/news.News/Latest');
    });
  });
});

const PIPELINE = `
import { Metadata } from '@grpc/grpc-js';
import { pipeline } from 'stoptree/stream';

await pipeline(ctx, headlines(ctx, { name: 'weather' }), newsClient.publish(new Metadata(), {}, console.log));
await pipeline(ctx, headlines(ctx, { name: 'weather' }), newsClient.translate(new Metadata(), {}));
`;

const PROGRAM = `
import { credentials } from '@grpc/grpc-js';
import { createChannel, createClient } from 'nice-grpc';
import { background } from 'stoptree';
import { addService, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { NewsClient, NewsDefinition, NewsService } from './generated/news.js';

const headlines = (_, { name }) => [2, 1].map((number) => ({ text: name + ' ' + number }));
const server = createGrpcServer();
addService(server, NewsService, {
  latest: (ctx, topic) => headlines(ctx, topic)[1],
  follow: headlines,
  async publish(_, requests) {
    let count = 0;
    for await (const _ of requests) count++;
    return { count };
  },
  async *translate(_, requests) {
    for await (const { text } of requests) yield { text: text.toUpperCase() };
  },
});
const ctx = background.withCancel();
const listen = { host: '127.0.0.1', port: 0 };
const { port } = await new Promise((onListening) => serveGrpc(ctx, server, { listen, onListening }));
const address = '127.0.0.1:' + port;

Object.assign(globalThis, { ctx, headlines, newsClient: new NewsClient(address, credentials.createInsecure()) });
await import('./calls-0.ts');
await import('./calls-1.ts');
const nice = createClient(NewsDefinition, createChannel(address));
console.log('nice-grpc:', (await nice.latest({ name: 'weather' }, { signal: ctx.signal })).text);
ctx.drain();
`;
