// Keeps files in a folder, which several instances can share. See gateway.ts for how to run it.
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { appendFile, mkdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { type Context, iterate } from 'stoptree';
import { addService, createGrpcServer, serveGrpc, StatusError } from 'stoptree/grpc';
import { main } from 'stoptree/process';
import { type Chunk, type FilesHandlers, filesService, HOST, KEEPALIVE, type Summary } from './protocol.js';

const { FOLDER = 'files', PORT = '50052' } = process.env;

function pathOf(name: string): string {
  if (!/^\w[\w.-]*$/.test(name)) throw new StatusError(status.INVALID_ARGUMENT, 'that is no name for a file');
  return join(FOLDER, name);
}

async function summaryOf(name: string): Promise<Summary> {
  const { size } = await stat(pathOf(name));
  return { name, size };
}

async function* download(ctx: Context, name: string): AsyncIterable<Chunk> {
  for await (const text of iterate<string>(ctx, createReadStream(pathOf(name), 'utf8'))) yield { name, text };
}

async function upload(chunks: AsyncIterable<Chunk>): Promise<Summary> {
  const draft = join(FOLDER, `.${randomUUID()}`);
  try {
    let name = '';
    // The loop throws if the call is cancelled, so only a whole file gets its name.
    for await (const chunk of chunks) {
      name = chunk.name;
      await appendFile(draft, chunk.text);
    }
    await rename(draft, pathOf(name));
    return await summaryOf(name);
  } finally {
    await rm(draft, { force: true });
  }
}

function toStatus(error: unknown): StatusError | undefined {
  const isMissing = error instanceof Error && 'code' in error && error.code === 'ENOENT';
  return isMissing ? new StatusError(status.NOT_FOUND, 'no such file') : undefined;
}

const server = createGrpcServer(KEEPALIVE);
addService<FilesHandlers>(server, filesService, {
  stat: (_ctx, { name }) => summaryOf(name),
  download: (ctx, { name }) => download(ctx, name),
  upload: (_ctx, chunks) => upload(chunks),
  async *statEach(_ctx, names) {
    for await (const { name } of names) yield await summaryOf(name);
  },
});

await main(async (_ctx, app) => {
  await mkdir(FOLDER, { recursive: true });
  app.service('grpc', (ctx) =>
    serveGrpc(ctx, server, {
      listen: { host: HOST, port: Number(PORT) },
      toStatus,
      onListening: ({ port }) => console.log(`store: listening on port ${port}`),
    }),
  );
});
