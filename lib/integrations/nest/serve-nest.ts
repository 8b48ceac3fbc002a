import type { Server } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { serveHttp, type ServeHttpOptions } from '../../http/index.js';
import { type Context, isContext } from '../../index.js';
import { waitForFastifyWork } from '../fastify/adopt-instance.js';
import type { Instance } from '../fastify/fastify-internals.js';
import { holdStop } from '../shared/holds.js';
import { waitForExpressMiddleware, waitForFastifyMiddleware, waitForModuleMiddleware } from './middleware.js';
import { checkVersions, disableSignalHandlers, isInitialised, markListening, replaceClose } from './nest-internals.js';
import { waitForRoutes } from './routes.js';
import { failuresOfClosing } from './shutdown-hooks.js';

export type ServeNestOptions = ServeHttpOptions;

const CALL = 'serveNest(ctx, app, options)';

const adopted = new WeakSet<INestApplication>();

/**
 * In place of `app.listen`: initialises the application, serves it as `serveHttp` does, and closes it after the last
 * handler, so that its shutdown hooks run once and last. They also run if it fails to start. It rejects if one
 * of them fails.
 *
 * A stop waits for middleware, guards, interceptors, pipes, handlers and exception filters, even once their client has
 * gone, and a handler whose context is done already is not started. The end of a context reaches the application's
 * exception filters as an HttpException of 504 or 503.
 * From now on `app.enableShutdownHooks()` has no effect, and `app.close()` drains the server and waits for this call.
 */
export async function serveNest(
  ctx: Context,
  app: INestApplication,
  options: ServeNestOptions | undefined,
): Promise<void> {
  checkArguments(ctx, app);
  adopted.add(app);
  disableSignalHandlers(app);
  waitForRoutes(app);
  waitForModuleMiddleware(app);

  const serving = ctx.withCancel({ name: 'nest' });
  const release = holdForHooks(ctx, serving);
  const close = replaceClose(app, () => {
    serving.drain('app.close()');
    // A failure is reported once, by `serveNest` itself.
    return finished.catch(() => {});
  });
  const finished: Promise<void> = closeAfter(serve(serving, app, options), () => failuresOfClosing(app, close));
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

function checkArguments(ctx: Context, app: INestApplication): void {
  if (!isContext(ctx)) throw new TypeError(`${CALL}: ctx must be a Context.`);
  if (typeof (app as Partial<INestApplication> | undefined)?.getHttpServer !== 'function') {
    throw new TypeError(`${CALL}: app must be what \`await NestFactory.create()\` gives.`);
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

async function serve(ctx: Context, app: INestApplication, options: ServeNestOptions | undefined): Promise<void> {
  const adapter = app.getHttpAdapter();
  const fastify = adapter.getType() === 'fastify' ? (adapter.getInstance() as Instance) : undefined;
  if (fastify) waitForFastifyWork(fastify);
  await app.init();
  if (adapter.getType() === 'express') waitForExpressMiddleware(adapter.getInstance() as object);
  if (fastify) {
    waitForFastifyMiddleware(ctx, adapter, fastify);
    // Fastify loads its plugins and completes its routes in `ready`, which Nest leaves to Fastify's own `listen`.
    await fastify.ready();
  }
  const server = app.getHttpServer() as Server;
  server.once('listening', () => markListening(app));
  await serveHttp(ctx, server, options);
}

/** A `finally` would let a failure to close hide the failure that led to it. */
async function closeAfter(served: Promise<void>, close: () => Promise<unknown[]>): Promise<void> {
  const [serving] = await Promise.allSettled([served]);
  const errors = await close();
  if (serving.status === 'rejected') errors.unshift(serving.reason);
  if (errors.length === 1) throw errors[0];
  if (errors.length === 0) return;
  const summary = serving.status === 'rejected' ? 'the application failed, and so did closing it' : 'closing failed';
  throw new AggregateError(errors, `${CALL}: ${summary}.`);
}
