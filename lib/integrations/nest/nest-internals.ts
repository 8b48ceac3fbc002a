// What `serveNest` needs of an application and INestApplication does not offer. Nest 10, 11 and 12 agree on all of it.
import * as common from '@nestjs/common';
import type { INestApplication } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import * as rxjs from 'rxjs';
import { hasMethod } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import { unsupported } from '../../node-internals/probe.js';

interface Internals {
  isInitialized: boolean;
  appOptions: { autoFlushLogs?: boolean };
  unsubscribeFromProcessSignals(): void;
  middlewareModule: { routerExceptionFilter: object };
  routesResolver: {
    routerExceptionsFilter: object;
    routerExplorer: { executionContextCreator: { interceptorsConsumer: object; pipesConsumer: object } };
  };
}

/** @internal */
export function internalsOf(app: INestApplication): Internals {
  return app as unknown as Internals;
}

/** @internal */
export function isInitialised(app: INestApplication): boolean {
  return internalsOf(app).isInitialized;
}

/**
 * @internal After `enableShutdownHooks()`, Nest answers a signal by running the hooks under the requests in flight and
 * then killing the process. This undoes an earlier call, and makes a later one do nothing.
 */
export function disableSignalHandlers(app: INestApplication): void {
  internalsOf(app).unsubscribeFromProcessSignals();
  patch(app, 'enableShutdownHooks', () => app);
}

/** @internal Gives the application another `close`, and returns the one that it had. */
export function replaceClose(app: INestApplication, close: () => Promise<void>): () => Promise<void> {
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
const PRIVATE_FIELDS = [
  'isInitialized',
  'appOptions',
  'unsubscribeFromProcessSignals',
  'middlewareModule',
  'routesResolver.routerExceptionsFilter',
  'routesResolver.routerExplorer.executionContextCreator.interceptorsConsumer',
  'routesResolver.routerExplorer.executionContextCreator.pipesConsumer',
];

/** @internal It goes by what a release has, since a bundled program has no package.json to read. */
export function checkVersions(call: string, app: INestApplication): void {
  // Nest 10 added the decorator for this HTTP method.
  if (!('Search' in common)) throw new Error(`${call}: stoptree needs @nestjs/core and @nestjs/common 10 or later.`);
  if (!('tap' in rxjs)) throw new Error(`${call}: stoptree needs rxjs 7.2 or later.`);
  for (const path of PRIVATE_FIELDS) {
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
