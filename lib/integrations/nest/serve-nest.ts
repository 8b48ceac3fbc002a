import type { INestApplication, INestMicroservice } from '@nestjs/common';
import { checkOptional, checkOptions, hasMethod, refuse } from '../../base/arguments.js';
import type { ServeHttpOptions } from '../../http/index.js';
import { type Context, isContext } from '../../index.js';
import { checkKnownOptions } from '../../logging/known-options.js';
import type { OnPort } from '../../net/serve-options.js';
import { holdStop } from '../shared/holds.js';
import { waitForModuleMiddleware } from './middleware.js';
import {
  type Application,
  checkVersions,
  disableSignalHandlers,
  isInitialised,
  replaceClose,
  servesHttp,
} from './nest-internals.js';
import { waitForRoutes } from './routes.js';
import { runApplication } from './run-application.js';
import { failuresOfClosing } from './shutdown-hooks.js';

export type ServeNestOptions = ServeHttpOptions;

const CALL = 'serveNest(ctx, app, options)';

const adopted = new WeakSet<Application>();

/**
 * In place of `app.listen`: initialises the application, serves it as `serveHttp` does, and closes it after the last
 * handler, so that its shutdown hooks run once and last. They also run if it fails to start. It rejects if one
 * of them fails.
 *
 * A stop waits for middleware, guards, interceptors, pipes, handlers and exception filters, even once their client has
 * gone, and a handler whose context is done already is not started. The end of a context reaches the application's
 * exception filters as an HttpException of 504 or 503. A stop also waits for the handlers of microservices, gateways and
 * GraphQL, and for scheduled jobs, and closes what feeds them at the drain.
 *
 * For a microservice alone, the only option is `onListening`. It gets the address of a TCP or gRPC transport, or else ''.
 *
 * From now on `app.enableShutdownHooks()` has no effect, and `app.close()` drains the server and waits for this call.
 *
 * - It refuses an application that is initialised, since its routes are set.
 * - The shutdown hooks are given no signal's name, and a handler that never returns keeps them from running. Nest 12
 *   runs the others after one has failed, and several failures make an AggregateError.
 * - The HttpException has what the handler threw as its `cause`. Nest does not log it, but a filter of yours that logs
 *   every status from 500 will. The answer's headers are as under `contextPlugin`. A stop also waits for Fastify's
 *   hooks as it does under that plugin.
 * - A stop waits for a StreamableFile, or from Nest 12.4 a generator, until it has closed. A generator must pass
 *   `ctx.signal` to its waits. An Observable whose client has gone stays subscribed for up to 5 s, except in an
 *   `@Sse()` route. To unsubscribe at once, add `takeUntil(from(ctx.done))`.
 * - Work that may be waiting for a shutdown hook gets 5 s from the drain: a gRPC stream of responses, an Observable
 *   from the handler of a message, a `@Timeout` job, a gateway's connection hooks, and the handlers of
 *   @nestjs/event-emitter and @nestjs/cqrs.
 * - The TCP transport still handles events during a drain. A request in flight that calls its own application's
 *   microservice is refused like any other caller.
 * - It warns of what it cannot fully cover: a transport that cannot be paused, as every broker before Nest 12, a
 *   request-scoped listener of events, @nestjs/bull, and on Fastify a replacement of @fastify/middie.
 */
export function serveNest(ctx: Context, app: INestApplication, options: OnPort<ServeNestOptions>): Promise<void>;
/** The same on any address, such as a Unix socket, or for a microservice alone. */
export function serveNest(
  ctx: Context,
  app: INestApplication | INestMicroservice,
  options?: ServeNestOptions,
): Promise<void>;
export async function serveNest(
  ctx: Context,
  app: INestApplication | INestMicroservice,
  given?: unknown,
): Promise<void> {
  const options = given as ServeNestOptions | undefined;
  checkArguments(ctx, app);
  if (!servesHttp(app)) checkMicroserviceOptions(ctx, options);
  adopted.add(app);
  disableSignalHandlers(app);
  if (servesHttp(app)) {
    waitForRoutes(app);
    waitForModuleMiddleware(app);
  }

  const serving = ctx.withCancel({ name: 'nest' });
  const release = holdForHooks(ctx, serving);
  const close = replaceClose(app, () => {
    serving.drain('app.close()');
    // A failure is reported once, by `serveNest` itself.
    return finished.catch(() => {});
  });
  const finished: Promise<void> = closeAfter(runApplication(serving, app, options), () =>
    failuresOfClosing(app, close),
  );
  try {
    await finished;
  } finally {
    serving.cancel();
    release();
  }
}

/** Outside a service, a lifecycle would otherwise wait only for the server, and not for the shutdown hooks. */
function holdForHooks(ctx: Context, serving: Context): () => void {
  const hold = (): (() => void) => holdStop(ctx, "Nest's shutdown hooks, after its requests");
  let release = hold();
  // A stop names its oldest work as what it waits for, so the hold is renewed to come after the requests.
  serving.untilDrain.onDone(() => {
    const releaseOld = release;
    release = hold();
    releaseOld();
  });
  return () => release();
}

function checkArguments(ctx: Context, app: Application): void {
  if (!isContext(ctx)) throw new TypeError(`${CALL}: ctx must be a Context.`);
  if (!hasMethod(app, 'getHttpServer') && !hasMethod(app, 'registerListeners')) {
    throw new TypeError(`${CALL}: app must be what \`await NestFactory.create()\` or createMicroservice() gives.`);
  }
  checkVersions(CALL, app);
  if (adopted.has(app)) throw new Error(`${CALL}: an application can be served only once. Create another.`);
  if (isInitialised(app)) {
    throw new Error(
      `${CALL}: the application is initialised already, so a stop could not wait for its handlers. ` +
        'Remove the call to app.init() or app.listen().',
    );
  }
}

function checkMicroserviceOptions(ctx: Context, options: ServeNestOptions | undefined): void {
  checkOptions(CALL, options);
  const { listen, onListening } = options ?? {};
  if (listen) refuse(CALL, 'a microservice takes its address from its own options, so listen must be left out', listen);
  checkOptional(CALL, 'onListening', onListening, 'function');
  checkKnownOptions(CALL, options, ['onListening'], ctx);
}

/** A `finally` would let a failure to close hide the failure that led to it. */
async function closeAfter(served: Promise<unknown[]>, close: () => Promise<unknown[]>): Promise<void> {
  const failures = await served;
  const errors = [...failures, ...(await close())];
  if (errors.length === 1) throw errors[0];
  if (errors.length === 0) return;
  const summary = failures.length > 0 ? 'the application failed, and so did closing it' : 'closing failed';
  throw new AggregateError(errors, `${CALL}: ${summary}.`);
}
