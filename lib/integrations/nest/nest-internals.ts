// What `serveNest` needs of an application and INestApplication does not offer. Nest 10, 11 and 12 agree on all of it.
import * as common from '@nestjs/common';
import type { INestApplication, INestApplicationContext, INestMicroservice } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import * as rxjs from 'rxjs';
import { hasMethod } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import { unsupported } from '../../node-internals/probe.js';

/** @internal */
export type Application = INestApplication | INestMicroservice;

/** @internal What a part of the application does at the drain. It resolves when that part takes no more work. */
export type WindDown = () => Promise<void>;

/** @internal What Nest calls the server of a microservice. Its other fields depend on its kind. */
export interface Transport {
  [field: string]: unknown;
  transportId?: number | symbol;
  options?: object;
  close(): unknown;
}

/** @internal */
export interface Provider {
  instance: unknown;
  isDependencyTreeStatic(): boolean;
}

/** @internal What builds the handlers of microservices, of gateways or of GraphQL. */
export interface ContextCreator {
  guardsConsumer: object;
  interceptorsConsumer: object;
}

interface Listeners {
  contextCreator: ContextCreator & { rpcProxy: object };
  injector: object;
}

interface Internals {
  isInitialized: boolean;
  appOptions: { autoFlushLogs?: boolean };
  unsubscribeFromProcessSignals(): void;
  /** Nest 12 loads it only as it initialises, and all have none without @nestjs/websockets. */
  socketModule?: object | null;
  loadSocketModule?(): Promise<void>;
  middlewareModule: { routerExceptionFilter: object };
  routesResolver: {
    routerExceptionsFilter: object;
    routerExplorer: { executionContextCreator: { interceptorsConsumer: object; pipesConsumer: object } };
  };
}

/** @internal */
export function internalsOf(app: Application): Internals {
  return app as unknown as Internals;
}

/** @internal Whether it is what `NestFactory.create` gives, and not a microservice alone. */
export function servesHttp(app: Application): app is INestApplication {
  return hasMethod(app, 'getHttpServer');
}

/** @internal */
export async function loadSocketModule(app: Application): Promise<object | undefined> {
  await internalsOf(app).loadSocketModule?.();
  return internalsOf(app).socketModule ?? undefined;
}

/** @internal The providers and controllers of all modules. */
export function providersOf(app: INestApplicationContext): Provider[] {
  return [...app.get(ModulesContainer).values()]
    .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
    .filter(({ isAlias }) => !isAlias);
}

/** @internal */
export function transportOf(microservice: object): Transport {
  // Nest 10 has the second name.
  const { serverInstance, server } = microservice as Record<string, Transport | undefined>;
  const transport = serverInstance ?? server;
  if (!transport) throw unsupported('Nest', 'serverInstance');
  return transport;
}

/** @internal What has bound, or will bind, the handlers of a microservice. */
export function listenersOf(microservice: object): Listeners {
  const { microservicesModule } = microservice as { microservicesModule?: { listenersController?: Listeners } };
  const listeners = microservicesModule?.listenersController;
  if (!listeners) throw unsupported('Nest', 'microservicesModule.listenersController');
  return listeners;
}

/** @internal */
export function isInitialised(app: Application): boolean {
  return internalsOf(app).isInitialized;
}

/**
 * @internal After `enableShutdownHooks()`, Nest answers a signal by running the hooks under the requests in flight and
 * then killing the process. This undoes an earlier call, and makes a later one do nothing.
 */
export function disableSignalHandlers(app: Application): void {
  internalsOf(app).unsubscribeFromProcessSignals();
  patch(app, 'enableShutdownHooks', () => app);
}

/** @internal Gives the application another `close`, and returns the one that it had. */
export function replaceClose(app: Application, close: () => Promise<void>): () => Promise<void> {
  // Reading `app.close` gives a proxy's wrapper, which would look the method up again and find the replacement.
  const { close: original } = Object.getPrototypeOf(app) as { close: () => Promise<void> };
  patch(app, 'close', close);
  return () => original.call(app);
}

/** @internal What `app.listen` does once it listens. `app.getUrl`, `listen$` and the `bufferLogs` option wait for it. */
export function markListening(app: INestApplication): void {
  if (internalsOf(app).appOptions.autoFlushLogs ?? true) app.flushLogs();
  // NestFactory returns a proxy that ignores an assignment.
  Object.defineProperty(app, 'isListening', { value: true, configurable: true, writable: true });
  app.get(HttpAdapterHost).listening = true;
}

/** The fields of `Internals`. A method is checked where it is wrapped. */
const PRIVATE_FIELDS = ['isInitialized', 'appOptions', 'unsubscribeFromProcessSignals'];
const PRIVATE_FIELDS_FOR_HTTP = [
  'middlewareModule',
  'routesResolver.routerExceptionsFilter',
  'routesResolver.routerExplorer.executionContextCreator.interceptorsConsumer',
  'routesResolver.routerExplorer.executionContextCreator.pipesConsumer',
];

/** @internal It goes by what a release has, since a bundled program has no package.json to read. */
export function checkVersions(call: string, app: Application): void {
  // Nest 10 added the decorator for this HTTP method.
  if (!('Search' in common)) throw new Error(`${call}: stoptree needs @nestjs/core and @nestjs/common 10 or later.`);
  if (!('tap' in rxjs)) throw new Error(`${call}: stoptree needs rxjs 7.2 or later.`);
  for (const path of servesHttp(app) ? [...PRIVATE_FIELDS, ...PRIVATE_FIELDS_FOR_HTTP] : PRIVATE_FIELDS) {
    const field = path
      .split('.')
      .reduce<unknown>((owner, key) => (owner as Record<string, unknown> | undefined)?.[key], app);
    if (field === undefined) throw unsupported('Nest', path);
  }
}

/** @internal `patch`, for a private method of Nest's, which a later release may lack. */
export const patchNest: typeof patch = (target, name, replacement) => {
  if (!hasMethod(target, name)) throw unsupported('Nest', String(name));
  return patch(target, name, replacement);
};
