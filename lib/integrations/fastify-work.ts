// Makes a stop wait for all that Fastify runs for a request, apart from a route's handler. Nest on Fastify needs it too.
// It wraps what is there and adds nothing. One more hook or error handler would change how Fastify runs the others.
import type { Reply } from './exchange.js';
import { runErrorHandler, runNotFoundHandler, runParser } from './fastify-handlers.js';
import { REQUEST_HOOKS, waitingForHook } from './fastify-hook.js';
import {
  type ErrorHandlerLink,
  familyOf,
  type HookLists,
  type Instance,
  internalOf,
  type NotFoundRoute,
  setInternal,
} from './fastify-internals.js';
import { sendAndWatch, thenOrHangUp } from './fastify-reply.js';
import { type Around, type Method, wrap } from './wrapping.js';

type Route = Record<string, Method | Method[] | undefined>;

/** A plugin's instance starts with its parent's hooks and handlers, which must not be wrapped a second time. */
const adopted = new WeakSet<Method>();
const lastRouteHooks = new WeakSet<Method>();

/** @internal It reaches what has been added already, and what is added later. */
export function waitForFastifyWork(fastify: Instance): void {
  adoptReplies(fastify);
  ownDefaultErrorHandler(fastify);
  for (const instance of familyOf(fastify)) {
    adoptHooks(instance);
    internalOf(instance, 'hooks').add('onRegister', adoptHooks);
    addLastRouteHook(instance, adoptRouteOptions);
  }
  fastify.addHook('onReady', (done: () => void) => {
    familyOf(fastify).forEach(adoptHandlers);
    done();
  });
}

/** @internal Adds an onRoute hook that stays behind all others. They see what the user wrote, and it sees what they add. */
export function addLastRouteHook(instance: Instance, hook: Method): void {
  lastRouteHooks.add(hook);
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
  const add = hooks.add.bind(hooks);
  adoptLists(hooks);
  hooks.add = (kind, hook) => {
    add(kind, hook);
    adoptLists(hooks);
    hooks.onRoute = hooks.onRoute?.toSorted((a, b) => Number(lastRouteHooks.has(a)) - Number(lastRouteHooks.has(b)));
  };
}

function adoptLists(lists: HookLists | Route): void {
  for (const kind of REQUEST_HOOKS) {
    const hooks = lists[kind];
    // Fastify has refused a route whose hook is no function, and the program may have caught that.
    const adoptHook = (hook: Method): Method =>
      typeof hook === 'function' ? adopt(hook, waitingForHook(kind, hook)) : hook;
    if (hooks) lists[kind] = Array.isArray(hooks) ? hooks.map(adoptHook) : adoptHook(hooks);
  }
}

/** This waits until Fastify has checked the options, so that it refuses a wrong one in its own words. */
function adoptRouteOptions(this: Instance, route: Route): void {
  this.after(() => {
    adoptLists(route);
    if (route.errorHandler) route.errorHandler = adopt(route.errorHandler as Method, runErrorHandler);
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
  if (adopted.has(route.handler)) return;
  route.handler = adopt(route.handler, runNotFoundHandler);
  adoptErrorHandlers(route.errorHandler);
  // The hooks in its options come after those of its instance.
  for (const kind of REQUEST_HOOKS) {
    const inherited = internalOf(route.server, 'hooks')[kind]?.length ?? 0;
    route[kind] &&= route[kind].map((hook, index) =>
      index < inherited ? hook : wrap(hook, waitingForHook(kind, hook)),
    );
  }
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
