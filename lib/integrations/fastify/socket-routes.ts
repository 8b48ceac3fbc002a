// @fastify/websocket takes the handler out of a route's options in an onRoute hook, and calls it with a socket once Fastify
// has finished with the request. So it has to be wrapped before that hook runs.
import type { EventEmitter } from 'node:events';
import { hasMethod } from '../../base/arguments.js';
import { type Method, wrap } from '../../base/patch.js';
import { watchOf } from '../../net/handler-watch.js';
import { type AnyRequest, contextOfRequest } from '../shared/request-and-response.js';
import type { Instance } from './fastify-internals.js';

interface SocketRoute {
  websocket?: boolean;
  handler: Method;
  wsHandler?: Method;
}

/** @internal Makes a stop wait for the handler of a WebSocket route, and for its socket's async listeners. */
export function adoptSocketRoute(this: Instance, route: SocketRoute): void {
  const field = route.websocket ? 'handler' : 'wsHandler';
  const handler = route[field];
  if (typeof handler !== 'function' || !('websocketServer' in this)) return;
  const wrapped = wrap(handler, runSocketHandler);
  route[field] = wrapped;
  // Plugins keep the options.
  this.after(() => {
    if (route[field] === wrapped) route[field] = handler;
  });
}

/** Such a handler often waits for messages for ever, so the wait has the limit of a handler that nobody wrapped. */
function runSocketHandler(handler: Method, self: unknown, args: [socket: EventEmitter, request: AnyRequest]): unknown {
  const [socket, request] = args;
  // Early releases of the plugin call it as an ordinary handler for the route's HEAD.
  const watch = hasMethod(socket, 'emit') ? watchOf(contextOfRequest(request)) : undefined;
  if (!watch) return handler.apply(self, args);
  watch.followListenersOf(socket);
  return watch.call(handler, self, args);
}
