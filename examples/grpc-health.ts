// gRPC's standard health service. On Ctrl-C or SIGTERM it turns NOT_SERVING at once, while the server goes on serving
// through the drain delay. So probes and balancers send their calls elsewhere before any call is refused.
//
//   PORT=50051 DRAIN_DELAY=5000 node --import tsx examples/grpc-health.ts
import { HealthImplementation } from 'grpc-health-check';
import { createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { main } from 'stoptree/process';

const { DRAIN_DELAY = '5000', HOST = '127.0.0.1', PORT = '50051' } = process.env;

/** The health protocol's name for the server as a whole. */
const WHOLE_SERVER = '';

await main(
  (_ctx, app) => {
    const server = createGrpcServer();
    const health = new HealthImplementation({ [WHOLE_SERVER]: 'SERVING' });
    health.addToServer(server);
    // The drain would be too late for this: by then the server refuses every call, a health check included.
    void app.stopping.then(() => health.setStatus(WHOLE_SERVER, 'NOT_SERVING'));

    app.service('grpc', (ctx) =>
      serveGrpc(ctx, server, {
        listen: { host: HOST, port: Number(PORT) },
        onListening: ({ port }) => console.log(`listening on port ${port}`),
      }),
    );
  },
  { drainDelay: Number(DRAIN_DELAY) },
);
