// On Fastify, `app.use` hands its middleware to @fastify/middie or to Nest's copy of that, which keeps it out of reach.
// It does keep a list, from which its onRegister hook builds an engine for each plugin.
import { symbolOf } from '../../node-internals/probe.js';
import { type Instance, internalOf } from '../fastify-internals.js';
import type { Method } from '../../base/patch.js';

/** @internal Gives the instance an engine whose middleware has been through `wrap`, and tells whether it could. */
export function wrapMiddieMiddleware(fastify: Instance, wrap: (middleware: Method) => Method): boolean {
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
