// From an application's start until the last of its work has ended. Its shutdown hooks come after this.
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { INestApplication, INestMicroservice } from '@nestjs/common';
import { patch } from '../../base/patch.js';
import { addFrameworkHooks } from '../../http/framework-hooks.js';
import { serveHttp, type ServeHttpOptions } from '../../http/index.js';
import type { Context } from '../../index.js';
import { type Server as Serving, warnOfUnfinished } from '../../net/handler-watch.js';
import { beginOwner, deriveUnnamed } from '../../work/begin.js';
import { stopPresuming } from '../../work/presumed.js';
import { waitForFastifyWork } from '../fastify/adopt-instance.js';
import type { Instance } from '../fastify/fastify-internals.js';
import { waitForGateways } from './gateways.js';
import { waitForExpressMiddleware, waitForFastifyMiddleware } from './middleware.js';
import {
  type Application,
  loadSocketModule,
  markListening,
  servesHttp,
  transportOf,
  type WindDown,
} from './nest-internals.js';
import { waitForProviderMethods } from './provider-methods.js';
import { waitForResolvers } from './resolvers.js';
import { stopSchedulerAtDrain } from './scheduler.js';
import { waitForMicroservice } from './transports.js';

/** @internal Serves until `parent` drains, or the HTTP server is closed or fails. Resolves with all that failed. */
export async function runApplication(
  parent: Context,
  app: Application,
  options: ServeHttpOptions | undefined,
): Promise<unknown[]> {
  const ctx = deriveUnnamed(parent, 'serveNest');
  const { entry, inner: group } = beginOwner(ctx, 'server', 'serveNest');
  ctx.onDone(() => stopPresuming(group));
  const errors: unknown[] = [];
  const fail = (error: unknown): void => void errors.push(error);
  const windDowns: WindDown[] = [];

  let served: Promise<void> | undefined;
  try {
    await adoptParts({ ctx, group }, app, windDowns);
    if (servesHttp(app)) {
      await initialise(ctx, app);
      const server = app.getHttpServer() as Server;
      // `server.close()` drains the HTTP server alone, which would then wait for the sockets of the gateways.
      addFrameworkHooks(server, { onDrain: () => ctx.drain('server.close()') });
      served = serveHttp(ctx, server, options).catch(fail);
      await Promise.race([served, ctx.untilDrain.done]);
    } else {
      await listen(ctx, app, options);
      await ctx.untilDrain.done;
    }
  } catch (error) {
    fail(error);
  }
  ctx.drain(errors[0]);
  await Promise.all([served, ...windDowns.map((windDown) => windDown().catch(fail))]);
  await group.whenIdle();
  if (!ctx.err) warnOfUnfinished('serveNest', { ctx, group });
  entry.end();
  return errors;
}

/** All but the HTTP routes. A hybrid application's microservices may be listening already, so they come first. */
async function adoptParts(serving: Serving, app: Application, windDowns: WindDown[]): Promise<void> {
  const { ctx } = serving;
  for (const microservice of servesHttp(app) ? app.getMicroservices() : [app]) {
    windDowns.push(waitForMicroservice(serving, microservice));
  }
  if (servesHttp(app)) {
    const { connectMicroservice } = Object.getPrototypeOf(app) as {
      connectMicroservice: (...args: unknown[]) => object;
    };
    patch(app, 'connectMicroservice', (_connect, args) => {
      const microservice = connectMicroservice.apply(app, args);
      windDowns.push(waitForMicroservice(serving, microservice));
      return microservice;
    });
    // It has an effect only with the option `return503OnClosing`.
    windDowns.push(async () => void (await (app.getHttpAdapter() as { beforeClose?(): unknown }).beforeClose?.()));
  }
  windDowns.push(waitForResolvers(ctx, app), waitForProviderMethods(ctx, app));
  stopSchedulerAtDrain(ctx, app);
  const socketModule = await loadSocketModule(app);
  if (socketModule) windDowns.push(waitForGateways(ctx, socketModule));
}

async function initialise(ctx: Context, app: INestApplication): Promise<void> {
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
  (app.getHttpServer() as Server).once('listening', () => markListening(app));
}

async function listen(ctx: Context, app: INestMicroservice, options: ServeHttpOptions | undefined): Promise<void> {
  // As `serveHttp` does, under a draining context it does not listen.
  if (ctx.draining) return;
  await app.listen();
  const { server, url } = transportOf(app) as { server?: { address?(): AddressInfo }; url?: string };
  const isGrpc = 'grpcClient' in transportOf(app);
  // The URL of a broker may hold its password.
  if (!ctx.draining) options?.onListening?.(server?.address?.() ?? (isGrpc ? url! : ''));
}
