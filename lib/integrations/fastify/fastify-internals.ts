// Fastify has no way to list the hooks and handlers that an instance has been given. Versions 4 and 5 keep them alike.
import type { Method } from '../../base/patch.js';
import { symbolOf, unsupported } from '../../node-internals/probe.js';

/** @internal As much of a Fastify instance as is needed here, for the same reason as `Reply`. */
export interface Instance {
  addHook(name: string, hook: Method): unknown;
  after(listener: () => void): unknown;
  decorateReply(name: symbol, method: Method): unknown;
  ready(): PromiseLike<unknown>;
  server: object;
  log: { error(error: unknown): void };
}

/** @internal Its prototype is the error handler that comes next. */
export interface ErrorHandlerLink {
  func: Method;
}

/** @internal */
export interface NotFoundRoute {
  handler: Method;
  errorHandler: ErrorHandlerLink;
  server: Instance;
}

interface Internals {
  children: Instance[];
  hooks: Record<string, Method[] | undefined> & { add(name: string, hook: Method): void };
  state: { closing: boolean };
  errorHandler: ErrorHandlerLink;
  '404ContextKey': NotFoundRoute;
  contentTypeParser: { customParsers: Map<string, { fn: Method }> };
  Reply: { prototype: Record<'send' | 'then' | 'callNotFound', Method> };
  /** The rest belong to a request or a reply. This is the request's route, which has a '404ContextKey' too. */
  context: object;
  'reply.trailers': object | null;
  'reply.nextErrorHandler': ErrorHandlerLink | undefined;
}

/** The keys are private symbols. A plugin's instance inherits from that of its parent. */
function requiredKeyOf(owner: object, name: keyof Internals): symbol {
  const key = symbolOf(owner, `fastify.${name}`);
  if (!key) throw unsupported('Fastify', `fastify.${name}`);
  return key;
}

/** @internal */
export function internalOf<Name extends keyof Internals>(owner: object, name: Name): Internals[Name] {
  return Reflect.get(owner, requiredKeyOf(owner, name)) as Internals[Name];
}

/** @internal */
export function setInternal<Name extends keyof Internals>(owner: object, name: Name, value: Internals[Name]): void {
  Reflect.set(owner, requiredKeyOf(owner, name), value);
}

/** @internal The instance that `Fastify()` returned. */
export function rootOf(instance: Instance): Instance {
  const parent = Object.getPrototypeOf(instance) as object;
  return 'server' in parent ? rootOf(parent as Instance) : instance;
}

/** @internal The instance, and those of all the plugins below it. */
export function familyOf(instance: Instance): Instance[] {
  return [instance, ...internalOf(instance, 'children').flatMap(familyOf)];
}
