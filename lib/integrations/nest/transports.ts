// Nest closes a microservice's transport after `onModuleDestroy`, and by default under the messages in hand.
import { hasMethod } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import { Tally } from '../../base/tally.js';
import { quote } from '../../base/text.js';
import type { Context } from '../../index.js';
import { warning } from '../../logging/line.js';
import { log, toNodeWarning } from '../../logging/log.js';
import type { Server } from '../../net/handler-watch.js';
import { adoptGrpcTransport } from './grpc-transport.js';
import { holdingFor, type Origin, originOfMessages, waitForHandlers } from './handlers.js';
import { listenersOf, patchNest, type Transport, transportOf, type WindDown } from './nest-internals.js';
import { adoptTcpTransport } from './tcp-transport.js';

/** The values of Nest's `Transport`, which is in a package that may not be installed. */
const TRANSPORT = { TCP: 0, NATS: 2, GRPC: 4, KAFKA: 6 };

/** @internal Makes a stop wait for the handlers of a microservice, which may be listening already. */
export function waitForMicroservice(server: Server, microservice: object): WindDown {
  const { ctx } = server;
  const transport = transportOf(microservice);
  const { contextCreator, injector } = listenersOf(microservice);
  const inHand = new Tally();
  const application = originOfMessages(ctx, inHand, () => ctx.err !== undefined);
  const adopted = adoptTransport(server, transport, inHand);
  const originOf = (args: unknown[]): Origin => adopted.originOf?.(args) ?? application;

  waitForHandlers(contextCreator, originOf);
  patchNest(contextCreator.rpcProxy, 'handleError', (handleError, args: [handler: unknown, args: unknown[]]) =>
    holdingFor(handleError(...args), () => originOf(args[1]).hold('exception filter')),
  );
  patchNest(injector, 'loadPerContext', (load, args) =>
    holdingFor(load(...args), () => application.hold('request-scoped providers')),
  );
  return adopted.windDown;
}

function adoptTransport(
  server: Server,
  transport: Transport,
  inHand: Tally,
): { windDown: WindDown; originOf?: (args: unknown[]) => Origin | undefined } {
  if (transport.transportId === TRANSPORT.GRPC || hasMethod(transport, 'createUnaryServiceMethod')) {
    return adoptGrpcTransport(server, transport, inHand);
  }
  if (transport.transportId === TRANSPORT.TCP) return adoptTcpTransport(server.ctx, transport, inHand);
  return { windDown: adoptBroker(server.ctx, transport, inHand) };
}

function adoptBroker(ctx: Context, transport: Transport, inHand: Tally): WindDown {
  const closesGracefully = canCloseGracefully(transport);
  if (!closesGracefully) {
    const name = transport.constructor.name;
    const message =
      `serveNest: the transport ${quote(name)} cannot stop taking messages while it answers those in hand. So a stop ` +
      'closes it at the first moment with none in hand, and is not clean if that does not come within the grace.';
    log(warning('not-covered', message, { name }), ctx, toNodeWarning);
  }
  return async () => {
    if (closesGracefully) transport.options = { ...transport.options, gracefulShutdown: true, gracePeriod: Infinity };
    else await Promise.race([inHand.empty(), ctx.done]);
    const closed = transport.close();
    // Nest closes it again, which some clients take for an error.
    patch(transport, 'close', () => undefined);
    await closed;
  };
}

/** Later releases of Nest 12 can stop a broker's deliveries first, and close its connection after the last handler. */
function canCloseGracefully(transport: Transport): boolean {
  if (!hasMethod(transport, 'waitForHandlersInFlight')) return false;
  const { transportId } = transport;
  return (
    hasMethod(transport, 'stopReceivingMessages') || transportId === TRANSPORT.NATS || transportId === TRANSPORT.KAFKA
  );
}
