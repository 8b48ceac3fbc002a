import type { FastifyInstance, RouteOptions } from 'fastify';
import { printable } from '../../base/text.js';
import { warning } from '../../logging/line.js';
import { logOnce, toNodeWarning } from '../../logging/log.js';
import { addLastRouteHook } from '../fastify-work.js';

/**
 * @internal Fastify shows a plugin only the routes that are added after it has loaded. An earlier route still gets
 * `request.ctx`, so nothing else would reveal that a stop does not wait for it. Its first request draws a warning.
 */
export function watchForMissedRoutes(fastify: FastifyInstance): void {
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
        `contextPlugin: a stop will not wait for the handler of ${printable(url)}, which was added before the plugin ` +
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
