// Makes a stop wait for all that Fastify runs for a request, apart from a route's handler. Nest on Fastify needs it too.
// It wraps what is there and adds nothing. One more hook or error handler would change how Fastify runs the others.
import { type Around, type Method, patch, wrap } from '../../base/patch.js';
import { unsupported } from '../../node-internals/probe.js';
import type { Reply } from '../shared/request-and-response.js';
import {
  type ErrorHandlerLink,
  familyOf,
  type Instance,
  internalOf,
  type NotFoundRoute,
  setInternal,
} from './fastify-internals.js';
import {
  REQUEST_HOOKS,
  runErrorHandler,
  runNotFoundHandler,
  runParser,
  sendAndWatch,
  thenOrHangUp,
  waitingForHook,
} from './request-work.js';
import { runServerHooks } from './server-hooks.js';
import { adoptSocketRoute } from './socket-routes.js';

/** A plugin's instance starts with its parent's handlers, which must not be wrapped a second time. */
const adopted = new WeakSet<Method>();
/** Among the onRoute hooks, one of rank -1 stays before the program's own, and one of rank 1 behind them. */
const routeHookRanks = new WeakMap<Method, number>([[adoptSocketRoute, -1]]);
const joinedLists = new WeakSet<Method[]>();

/** @internal It reaches what has been added already, and what is added later. */
export function waitForFastifyWork(fastify: Instance): void {
  runServerHooks(fastify);
  adoptReplies(fastify);
  ownDefaultErrorHandler(fastify);
  for (const instance of familyOf(fastify)) {
    adoptHooks(instance);
    internalOf(instance, 'hooks').add('onRegister', adoptHooks);
    addLastRouteHook(instance, adoptRouteErrorHandler);
    internalOf(instance, 'hooks').add('onRoute', adoptSocketRoute);
  }
  fastify.addHook('onReady', (done: (error?: Error) => void) => {
    // Every application has a not-found route, so the lists of its instance have been joined by now.
    const { server } = internalOf(fastify, '404ContextKey');
    if (server === fastify && !joinedLists.has(internalOf(fastify, 'hooks').onRequest!)) {
      return done(unsupported('Fastify', "call of concat on an instance's hooks"));
    }
    familyOf(fastify).forEach(adoptHandlers);
    done();
  });
}

/** @internal Adds an onRoute hook that stays behind all others. They see what the user wrote, and it sees what they add. */
export function addLastRouteHook(instance: Instance, hook: Method): void {
  routeHookRanks.set(hook, 1);
  internalOf(instance, 'hooks').add('onRoute', hook);
}

function adopt(method: Method, around: Around): Method {
  if (adopted.has(method)) return method;
  const wrapped = wrap(method, around);
  adopted.add(wrapped);
  return wrapped;
}

function adoptReplies(fastify: Instance): void {
  // With no decorator at all, Fastify would use the class that all applications share, and not this one's.
  fastify.decorateReply(Symbol('stoptree'), () => {});
  const { prototype } = internalOf(fastify, 'Reply');
  prototype.send = adopt(prototype.send, sendAndWatch);
  prototype.then = adopt(prototype.then, thenOrHangUp);
  prototype.callNotFound = adopt(prototype.callNotFound, callAdoptedNotFound);
}

/** Early releases of Fastify 5 give each route a copy of the not-found route, before the onReady hooks run. */
function callAdoptedNotFound(callNotFound: Method, reply: unknown, args: unknown[]): unknown {
  const route = internalOf((reply as Reply).request, 'context');
  // The not-found route itself has none.
  const notFound = internalOf(route, '404ContextKey') as NotFoundRoute | null;
  if (notFound) adoptNotFound(notFound);
  return callNotFound.apply(reply, args);
}

/** Fastify's own is shared by all applications, so one that has no other gets a copy. */
function ownDefaultErrorHandler(fastify: Instance): void {
  const link = internalOf(fastify, 'errorHandler');
  if (!nextOf(link)) setInternal(fastify, 'errorHandler', { ...link, func: adopt(link.func, runErrorHandler) });
}

function adoptHooks(instance: Instance): void {
  const hooks = internalOf(instance, 'hooks');
  for (const kind of REQUEST_HOOKS) adoptWhenJoined(kind, hooks[kind] ?? []);
  patch(hooks, 'add', (add, args) => {
    add(...args);
    hooks.onRoute?.sort((a, b) => (routeHookRanks.get(a) ?? 0) - (routeHookRanks.get(b) ?? 0));
  });
}

/**
 * When it is ready, Fastify joins an instance's list to that of each route. Only the joined list gets the wrappers. Until
 * then a program may add to a route's list, and a plugin may look for a certain hook in it.
 */
function adoptWhenJoined(kind: string, list: Method[]): void {
  patch(list, 'concat', (_concat, [routeHooks]: [Method | Method[]]) => {
    joinedLists.add(list);
    return [list, routeHooks]
      .flat()
      .map((hook) => (typeof hook === 'function' ? wrap(hook, waitingForHook(kind, hook)) : hook));
  });
}

function adoptRouteErrorHandler(this: Instance, route: { errorHandler?: Method }): void {
  // Fastify reads it from the next such callback.
  this.after(() => {
    if (route.errorHandler) route.errorHandler = adopt(route.errorHandler, runErrorHandler);
  });
}

function adoptHandlers(instance: Instance): void {
  adoptNotFound(internalOf(instance, '404ContextKey'));
  adoptErrorHandlers(internalOf(instance, 'errorHandler'));
  for (const parser of internalOf(instance, 'contentTypeParser').customParsers.values()) {
    parser.fn = adopt(parser.fn, runParser);
  }
}

function adoptNotFound(route: NotFoundRoute): void {
  route.handler = adopt(route.handler, runNotFoundHandler);
  adoptErrorHandlers(route.errorHandler);
}

/** The last of a chain is Fastify's own. */
function adoptErrorHandlers(link: ErrorHandlerLink): void {
  const next = nextOf(link);
  if (!next) return;
  link.func = adopt(link.func, runErrorHandler);
  adoptErrorHandlers(next);
}

function nextOf(link: ErrorHandlerLink): ErrorHandlerLink | undefined {
  const next = Object.getPrototypeOf(link) as object;
  return 'func' in next ? (next as ErrorHandlerLink) : undefined;
}
