// One service that calls another, with all four kinds of call. Run two of each, and restart any of them under load.
//
//   FOLDER=files PORT=50052 node --import tsx examples/grpc-services/store.ts
//   STORE_PORTS=50052 PORT=50051 node --import tsx examples/grpc-services/gateway.ts
import { status } from '@grpc/grpc-js';
import { addService, callStream, callUnary, createGrpcServer, serveGrpc, StatusError } from 'stoptree/grpc';
import { main } from 'stoptree/process';
import {
  type Chunk,
  connectToFiles,
  type FilesHandlers,
  filesService,
  HOST,
  KEEPALIVE,
  patiently,
  type Summary,
} from './protocol.js';

const { PORT = '50051', STORE_PORTS = '50052' } = process.env;

/** The store's statuses that mean the same to our own caller. Any other is a fault, which goes to the log. */
const PASSED_ON = [status.INVALID_ARGUMENT, status.NOT_FOUND, status.UNAVAILABLE];

function toStatus(error: unknown): StatusError | undefined {
  const code = PASSED_ON.find((each) => error instanceof Error && 'code' in error && error.code === each);
  return code === undefined ? undefined : new StatusError(code, `the store answered ${status[code]}`);
}

const store = connectToFiles(STORE_PORTS.split(','));
const server = createGrpcServer(KEEPALIVE);

addService<FilesHandlers>(server, filesService, {
  stat: (ctx, name) => callUnary<Summary>(ctx, (options, callback) => store.stat(name, patiently, options, callback)),
  download: (ctx, name) => callStream(ctx, (options) => store.download(name, patiently, options)),
  upload: (ctx, requests) =>
    callUnary<Summary, Chunk>(ctx, (options, callback) => store.upload(patiently, options, callback), { requests }),
  statEach: (ctx, requests) => callStream(ctx, (options) => store.statEach(patiently, options), { requests }),
});

await main((_ctx, app) => {
  app.defer('store', () => store.close());
  app.service('grpc', (ctx) =>
    serveGrpc(ctx, server, {
      listen: { host: HOST, port: Number(PORT) },
      timeout: 60_000,
      toStatus,
      onListening: ({ port }) => console.log(`gateway: listening on port ${port}`),
    }),
  );
});
