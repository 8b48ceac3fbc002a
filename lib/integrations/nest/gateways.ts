// Nest closes its gateways after `onModuleDestroy`. Until then their sockets would hold the server, and so the stop.
import { type Method, patch, wrap } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { holdAfterDrain } from '../shared/holds.js';
import { wrapFilters } from './filters.js';
import { type Client, Clients, sendAway } from './gateway-clients.js';
import { holdingFor, type Origin, waitForHandlers } from './handlers.js';
import { type ContextCreator, patchNest, type WindDown } from './nest-internals.js';

interface SocketModule {
  webSocketsController: { contextCreator: ContextCreator & { exceptionFiltersContext: object } };
  applicationConfig: { getIoAdapter(): Adapter };
  socketsContainer: { getAll(): Map<unknown, { server?: SocketServer }>; clear(): void };
}

interface Adapter {
  bindClientDisconnect?(client: Client, listener: () => void): void;
  close(server: SocketServer): unknown;
}

interface SocketServer {
  engine?: { clients: Record<string, NonNullable<Client['conn']>> };
}

/** @internal Nest binds its gateways as it initialises, so this has to come first. */
export function waitForGateways(ctx: Context, socketModule: object): WindDown {
  const module = socketModule as SocketModule;
  const clients = new Clients(ctx, (client, listener) =>
    module.applicationConfig.getIoAdapter().bindClientDisconnect?.(client, listener),
  );
  const restore = patchNest(module, 'connectAllGateways', (connect, args) => {
    restore();
    adoptController(ctx, module.webSocketsController, clients);
    return connect(...args);
  });
  return async () => {
    await clients.allSentAway();
    const servers = Array.from(module.socketsContainer.getAll().values(), ({ server }) => server);
    // A connection of socket.io may have joined no namespace, and so be no gateway's client.
    const connections = servers.flatMap((server) => Object.values(server?.engine?.clients ?? {}));
    for (const conn of connections) void sendAway({ conn });
    if (!clients.hasUnknownKind) return;
    // An adapter may release there what other work still needs, so it is asked this early only where there is no other way.
    const adapter = module.applicationConfig.getIoAdapter();
    module.socketsContainer.clear();
    await Promise.all(servers.map((server) => Promise.resolve(server && adapter.close(server))));
  };
}

function adoptController(ctx: Context, controller: SocketModule['webSocketsController'], clients: Clients): void {
  const originOf = ([client]: unknown[]): Origin => clients.originOf(client as Client);
  waitForHandlers(controller.contextCreator, originOf);
  wrapFilters(controller.contextCreator.exceptionFiltersContext, (result, args) =>
    holdingFor(result, () => originOf(args).hold('exception filter')),
  );
  // This puts our listener for the disconnection before the one in which Nest unsubscribes.
  patchNest(controller, 'subscribeMessages', (subscribe, args: [handlers: unknown, client: Client]) => {
    clients.originOf(args[1]);
    return subscribe(...args);
  });
  // Only Nest 12 has gateways that are built for each connection.
  const holdScoped = (name: string, hold: (args: unknown[]) => () => void): void => {
    patch(controller, name, (create, args) =>
      wrap(create(...args) as Method, (handler, self, callArgs: unknown[]) =>
        holdingFor(handler.apply(self, callArgs), () => hold(callArgs)),
      ),
    );
  };
  holdScoped('createRequestScopedHandler', (args) => originOf(args).hold('request-scoped providers'));
  holdScoped('createRequestScopedEventHandler', () => holdAfterDrain(ctx, "hook of a gateway's client"));
}
