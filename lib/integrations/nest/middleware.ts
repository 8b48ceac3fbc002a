import type { IncomingMessage, ServerResponse } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { type Method, wrap } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { warning } from '../../logging/line.js';
import { log, toNodeWarning } from '../../logging/log.js';
import { symbolOf, unsupported } from '../../node-internals/probe.js';
import { type Instance, internalOf } from '../fastify/fastify-internals.js';
import { holdForCallback } from '../shared/hold-for-callback.js';
import { holdUnawaited } from '../shared/holds.js';
import { contextOfRequest } from '../shared/request-and-response.js';
import { waitForFilters } from './filters.js';
import { internalsOf, patchNest } from './nest-internals.js';

interface ExpressRouter {
  stack?: { handle: Method; route?: unknown }[];
}

/** @internal For the middleware of modules. Nest binds it in `app.init()`, so this has to come first. */
export function waitForModuleMiddleware(app: INestApplication): void {
  const { middlewareModule } = internalsOf(app);
  patchNest(middlewareModule, 'registerMiddleware', (register, args) => {
    waitForFilters(middlewareModule.routerExceptionFilter);
    return register(...args);
  });
  patchNest(middlewareModule, 'registerHandler', (register, [adapter, route, middleware, ...rest]) =>
    register(adapter, route, waitedMiddleware(middleware as Method), ...rest),
  );
}

/** @internal For what `app.use` has handed straight to Express. Version 4 has `_router`, and throws at `router`. */
export function waitForExpressMiddleware(express: { _router?: ExpressRouter; router?: ExpressRouter }): void {
  const layers = (express._router ?? express.router)?.stack;
  if (!layers) throw unsupported('Express', 'router.stack');
  for (const layer of layers) {
    if (!layer.route) layer.handle = waitedMiddleware(layer.handle);
  }
}

/** @internal For what `app.use` was given on Fastify. */
export function waitForFastifyMiddleware(ctx: Context, adapter: object, fastify: Instance): void {
  // Later releases of Nest 12 give middie functions of their own, which return nothing.
  if ('wrapMiddleware' in adapter) {
    patchNest(adapter, 'runMiddleware', (run, [middleware, ...rest]) =>
      run(waitedMiddleware(middleware as Method), ...rest),
    );
  } else if ('use' in fastify && !wrapMiddieMiddleware(fastify, waitedMiddleware)) {
    const message =
      'serveNest: a stop will not wait for what middleware from app.use() does after it has called next(), because ' +
      'it is not run by a version of @fastify/middie that stoptree knows. Apply it in a module, or put that work in a step.';
    log(warning('missing-internal', message, { field: 'fastify-middie-middlewares' }), ctx, toNodeWarning);
  }
}

function waitedMiddleware(middleware: Method): Method {
  return wrap(middleware, runMiddleware);
}

function runMiddleware(middleware: Method, self: unknown, args: unknown[]): unknown {
  const [request, response, next] = args.slice(-3) as [IncomingMessage, ServerResponse, Method];
  const name = `middleware ${middleware.name}`.trimEnd();
  let hasPassedOn = false;
  let release: (() => void) | undefined;
  args[args.length - 1] = (...outcome: unknown[]) => {
    hasPassedOn = true;
    release?.();
    return next(...outcome);
  };

  const result = middleware.apply(self, args);
  const ctx = contextOfRequest(request);
  if (!hasPassedOn) release = holdForCallback(ctx, name, response);
  return holdUnawaited(ctx, name, result);
}

// On Fastify, `app.use` hands its middleware to @fastify/middie or to Nest's copy of that, which keeps it out of reach.
// It does keep a list, from which its onRegister hook builds an engine for each plugin.

/** Gives the instance an engine whose middleware has been through `wrap`, and tells whether it could. */
function wrapMiddieMiddleware(fastify: Instance, wrap: (middleware: Method) => Method): boolean {
  const list = symbolOf(fastify, 'fastify-middie-middlewares');
  const engine = symbolOf(fastify, 'fastify-middie-instance');
  const buildEngine = internalOf(fastify, 'hooks').onRegister?.find((hook) => String(hook).includes('kMiddie'));
  if (!list || !engine || !buildEngine) return false;

  // An entry is a path and middleware, or either of them, and the middleware may be an array.
  const wrapAll = (item: unknown): unknown => {
    if (Array.isArray(item)) return item.map(wrapAll);
    return typeof item === 'function' ? wrap(item as Method) : item;
  };
  Reflect.set(fastify, list, wrapAll(Reflect.get(fastify, list)));
  const plugin = Object.create(fastify) as object;
  buildEngine(plugin);
  return Reflect.set(fastify, engine, Reflect.get(plugin, engine));
}
