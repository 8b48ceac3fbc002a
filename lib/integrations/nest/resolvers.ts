// GraphQL builds its resolvers with the ExternalContextCreator, as other libraries do for handlers of their own.
import type { INestApplicationContext } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { hasMethod, isObject } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import { Tally } from '../../base/tally.js';
import { background, type Context } from '../../index.js';
import { holdOnceDone } from '../shared/holds.js';
import { type AnyRequest, contextOfRequest } from '../shared/request-and-response.js';
import { holdIn, waitForHandlers } from './handlers.js';
import { type ContextCreator, providersOf, type WindDown } from './nest-internals.js';

/** What the drivers put into GraphQL's own context. Over a WebSocket, the request is that of the upgrade. */
interface GraphQlContext {
  req?: GraphQlContext;
  reply?: { request?: unknown };
  extra?: { request?: unknown };
}

/** @internal */
export function waitForResolvers(ctx: Context, app: INestApplicationContext): WindDown {
  /** The calls that no HTTP request is waiting for. */
  const inHand = new Tally();
  waitForHandlers(app.get<unknown, ContextCreator>(ExternalContextCreator), (args) => {
    const request = contextOfResolver(args);
    if (request === background) return { ctx, answers: 'one', hold: (name) => holdIn(inHand, ctx, name) };
    const isOverSocket = upgradeIn(graphQlContextIn(args)) !== undefined;
    const hold = (name: string): (() => void) =>
      isOverSocket ? holdIn(inHand, request, name) : holdOnceDone(request, name);
    return { ctx: request, answers: 'one', hold };
  });
  return async () => {
    await Promise.race([inHand.empty(), ctx.done]);
    await Promise.all(providersOf(app).map(({ instance }) => closeSubscriptions(instance)));
  };
}

/** The context of the request that a resolver's arguments belong to, or else `background`. */
function contextOfResolver(args: unknown[]): Context {
  const context = graphQlContextIn(args);
  const request = upgradeIn(context) ?? context?.req ?? context?.reply?.request;
  return isObject(request) ? contextOfRequest(request as unknown as AnyRequest) : background;
}

/** It comes third, or second for a reference of Apollo Federation, which has no arguments. */
function graphQlContextIn(args: unknown[]): GraphQlContext | undefined {
  return args.at(-2) as GraphQlContext | undefined;
}

function upgradeIn(context: GraphQlContext | undefined): unknown {
  return (context?.extra ?? context?.req?.extra)?.request;
}

/** The Apollo driver would close the sockets of its subscriptions only among the shutdown hooks, which they hold back. */
async function closeSubscriptions(provider: unknown): Promise<void> {
  // A provider may be a proxy that answers to any name.
  const service: unknown =
    isObject(provider) && Object.getOwnPropertyDescriptor(provider, '_subscriptionService')?.value;
  if (!hasMethod(service, 'stop')) return;
  const stopped = (service as { stop(): unknown }).stop();
  patch(service as object, 'stop', () => undefined);
  await stopped;
}
