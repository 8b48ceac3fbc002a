import type { FastifyInstance, FastifyPluginAsync, FastifyRequest, RouteOptions } from 'fastify';
import { printable } from '../../base/text.js';
import { requestContext } from '../../http/index.js';
import { background, type Context } from '../../index.js';
import { warning } from '../../logging/line.js';
import { logOnce, toNodeWarning } from '../../logging/log.js';
import { addLastRouteHook, waitForFastifyWork } from './adopt-instance.js';
import { adoptRoute, takeEnd } from './adopt-route.js';
import { familyOf } from './fastify-internals.js';
import { TAKE_ERROR } from './request-work.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** What `requestContext(request.raw, background)` gives now. Change it with `setRequestContext`. */
    readonly ctx: Context;
  }
}

/**
 * `await fastify.register(contextPlugin)`, before the routes; then serve `fastify.server` with `serveHttp`.
 * Gives each request a typed `request.ctx`, also under `inject`. A stop waits for every handler and hook, even one whose
 * client has gone, and a handler whose context is done already is not started. The end of a context answers 504 or
 * 503 and is not logged as an error. Every other failure goes to the application's error handler. The onListen hooks run
 * when `serveHttp` listens, and the preClose hooks at its drain.
 *
 * - A route that was added before the plugin had loaded gets only what `serveHttp` gives any handler, and a warning.
 * - The 504 or 503 has an empty body. Your onSend hooks see it, and your error handler does not. It has none of the
 *   route's headers. It keeps those that hooks had set before, such as CORS, except any about content, cookies or
 *   caching. A response that has begun is cut.
 * - A stop waits for every request hook, for error and not-found handlers, async content-type parsers and a Node stream
 *   as the body. A hook that takes `done` must call it or answer. A handler that sends from a callback gets 5 s after
 *   its context has ended, and so do the handlers and async listeners of @fastify/websocket.
 * - Let `serveHttp` listen, or give `fastify.listen()` an IP address. Where `localhost` has two, Fastify opens a second
 *   server that `serveHttp` cannot see, and throws an uncaught TypeError if the drain has come first.
 * - `await reply` also resolves at a hang-up. After a hook has awaited it, the request goes no further.
 * - A preClose hook that fails is logged, and the next still runs. The onClose hooks run in `fastify.close()`, so defer
 *   that.
 */
export const contextPlugin: FastifyPluginAsync = Object.assign(install, {
  // These are what the fastify-plugin package sets. The first makes the hooks apply outside the plugin's own scope.
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'stoptree',
  [Symbol.for('plugin-meta')]: { name: 'stoptree', fastify: '5.x' },
});

// eslint-disable-next-line @typescript-eslint/require-await -- Fastify catches a plugin's failure only as a rejection.
async function install(fastify: FastifyInstance): Promise<void> {
  fastify.decorateRequest('ctx', {
    getter(this: FastifyRequest) {
      return requestContext(this.raw, background);
    },
  });
  fastify.decorateReply(TAKE_ERROR, takeEnd);
  waitForFastifyWork(fastify);
  for (const instance of familyOf(fastify)) addLastRouteHook(instance, adoptRoute);
  watchForMissedRoutes(fastify);
}

/**
 * Fastify shows a plugin only the routes that are added after it has loaded. An earlier route still gets
 * `request.ctx`, so nothing else would reveal that its handler is not wrapped. Its first request draws a warning.
 */
function watchForMissedRoutes(fastify: FastifyInstance): void {
  // With no route so far none can be missed, and requests are spared the hook.
  if (fastify.printRoutes() === '(empty tree)') return;
  const seen = new Set<string>();

  addLastRouteHook(fastify, ({ method, prefix, routePath }: RouteOptions & { prefix: string; routePath: string }) => {
    seen.add(routeKey(method, prefix + routePath));
  });

  fastify.addHook('onRequest', function warnOfMissedRoute(request, _reply, done) {
    const { method, url } = request.routeOptions;
    // A request that matches no route has no route's URL.
    if (url !== undefined && !seen.has(routeKey(method, url))) {
      const message =
        `contextPlugin: a stop may not wait for the handler of ${printable(url)}, which was added before the plugin ` +
        'had loaded. Put `await fastify.register(contextPlugin)` before the routes.';
      logOnce(warning('missed-route', message, { url }), request.ctx, { per: fastify, otherwise: toNodeWarning });
    }
    done();
  });
}

/** Under a prefix, the route for '/' is added both with and without its slash, and shown to a plugin once. */
function routeKey(method: string | string[], url: string): string {
  return `${String(method)} ${url.replace(/\/$/, '')}`;
}
