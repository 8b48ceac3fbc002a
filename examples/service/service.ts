// A gRPC service with an HTTP front. Ctrl-C stops it.
//
//   node --import tsx examples/service/service.ts
import { wait } from 'stoptree';
import { addService, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { createFront } from './front.js';
import { handlers } from './handlers.js';
import { connectToWorkshop, type WorkshopHandlers, workshopService } from './workshop.js';

const host = '127.0.0.1';
const { PORT = 8080, GRPC_PORT = 50051, GRACE = 7000 } = process.env;

await main(
  async (ctx, app) => {
    const server = createGrpcServer();
    addService<WorkshopHandlers>(server, workshopService, handlers);
    const listening = new Promise<{ port: number }>((onListening) => {
      app.service('grpc', (ctx) => serveGrpc(ctx, server, { listen: { host, port: Number(GRPC_PORT) }, onListening }));
    });
    const grpcAddress = `${host}:${(await wait(ctx.untilDrain, listening)).port}`;

    const workshop = connectToWorkshop(grpcAddress);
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
