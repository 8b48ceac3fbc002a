import type { FastifyInstance, FastifyPluginAsync, FastifyRequest } from 'fastify';
import { requestContext } from '../../http/index.js';
import { background, type Context } from '../../index.js';
import { TAKE_ERROR } from '../fastify-handlers.js';
import { familyOf } from '../fastify-internals.js';
import { addLastRouteHook, waitForFastifyWork } from '../fastify-work.js';
import { adoptRoute } from './adopt-route.js';
import { takeEnd } from './give-way.js';
import { watchForMissedRoutes } from './missed-routes.js';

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
 * 503 and is not logged as an error. Every other failure goes to the application's error handler.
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
