// A gRPC service with an HTTP front. Run it with `node examples/service/service.js`, and stop it with Ctrl-C.
import { credentials } from '@grpc/grpc-js';
import { wait } from 'stoptree';
import { addService, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { createFront } from './front.js';
import { handlers } from './handlers.js';
import { Workshop } from './workshop.js';

const host = '127.0.0.1';
const { PORT = 8080, GRPC_PORT = 50051, GRACE = 7000 } = process.env;

await main(
  async (ctx, app) => {
    const server = createGrpcServer();
    addService(server, Workshop.service, handlers);
    const listening = new Promise((onListening) => {
      app.service('grpc', (ctx) => serveGrpc(ctx, server, { listen: { host, port: Number(GRPC_PORT) }, onListening }));
    });
    const grpcAddress = `${host}:${(await wait(ctx.untilDrain, listening)).port}`;

    const workshop = new Workshop(grpcAddress, credentials.createInsecure());
    app.defer('grpc client', () => workshop.close());

    app.service('http', (ctx) =>
      serveHttp(ctx, createFront(app, workshop), {
        listen: { host, port: Number(PORT) },
        onListening({ port }) {
          console.log(`gRPC on ${grpcAddress}, HTTP on http://${host}:${port}`);
          console.log(`Try: curl 'http://${host}:${port}/primes?below=1000000'`);
        },
      }),
    );
  },
  { name: 'workshop', grace: Number(GRACE) },
);
