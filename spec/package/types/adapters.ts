// Compiled, never run.
import { createReadStream, createWriteStream } from 'node:fs';
import { createServer, type IncomingMessage } from 'node:http';
import { createServer as createTcpServer, type Socket } from 'node:net';
import { createGzip } from 'node:zlib';
import type { Context } from 'stoptree';
import { runProcess } from 'stoptree/child';
import { httpHandler, serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { signalContext } from 'stoptree/process';
import { pipeline, read } from 'stoptree/stream';
import { assertReleased, testContext } from 'stoptree/testing';
import { joinContext, runWorker, shareContext } from 'stoptree/worker';
import { typeOf } from './same.js';

export async function streams(ctx: Context, lines: AsyncIterable<string>, web: ReadableStream<number>): Promise<void> {
  await pipeline(ctx, createReadStream('in'), createGzip(), createWriteStream('out'));
  await pipeline(
    ctx,
    lines,
    async function* (source) {
      for await (const line of source) {
        typeOf(line).is<string>(true);
        yield line.toUpperCase();
      }
    },
    createWriteStream('out'),
  );
  await pipeline(ctx, web, new TransformStream<number, string>(), new WritableStream<string>());
  // @ts-expect-error: the context comes first
  await pipeline(createReadStream('in'), createWriteStream('out'));
  // @ts-expect-error: a pipeline needs a destination
  await pipeline(ctx, createReadStream('in'));
  // @ts-expect-error: a number is no stage
  await pipeline(ctx, createReadStream('in'), 42);

  typeOf(await read(ctx, createReadStream('in'))).is<Buffer | undefined>(true);
  typeOf(await read(ctx, web)).is<number | undefined>(true);
}

export async function servers(): Promise<void> {
  using root = signalContext({ signals: ['SIGHUP'] });
  const listener = httpHandler((_, request) => typeOf(request).is<IncomingMessage>(true));
  await serveHttp(root, createServer(listener), { listen: { port: 0 } });
  await serveTcp(root, createTcpServer(), (_, socket) => Promise.resolve(typeOf(socket).is<Socket>(true)));
}

export async function threadsAndProcesses(): Promise<void> {
  using root = testContext();
  using joined = joinContext(shareContext(root));
  typeOf(await runWorker<number>(joined, 'worker.js')).is<number>(true);
  // @ts-expect-error: a context does not cross threads, only its handle does
  joinContext(root);
  // @ts-expect-error: the context takes the place of a timeout
  await runProcess(root, 'ls', [], { timeout: 1000 });
  assertReleased(root);
}
