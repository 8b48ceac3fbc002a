import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { isAwaitedInVain } from '../fastify-reply.js';
import { holdForCallback } from '../hold-for-callback.js';
import { holdUntilSettled } from '../hold-stop.js';
import { noteRouteStart } from '../lost-answer.js';
import { isThenable, rethrow, thenAtOnce } from '../thenables.js';
import { type Around, wrap } from '../../base/patch.js';
import { giveWayIfEnded } from './give-way.js';

/** @internal Makes a stop wait for the route's handler, and answers for the handler when its context ends. */
export function adoptRoute(this: FastifyInstance, route: RouteOptions): void {
  const { handler } = route;
  route.handler = wrap(handler, waitingForHandler(`handler of ${route.url}`));
  // Fastify takes the handler at once, and plugins keep the options.
  this.after(() => void (route.handler = handler));
}

function waitingForHandler(name: string): Around {
  return (handler, self, args: [FastifyRequest, FastifyReply]) => {
    const [{ ctx }, reply] = args;
    const onError = (error: unknown): unknown => giveWayIfEnded(reply, error) ?? rethrow(error);
    noteRouteStart(reply);
    let result: unknown;
    try {
      // The server may be gone by now, and a handler that started would run into the cleanups.
      ctx.throwIfDone();
      result = handler.apply(self, args);
    } catch (error) {
      return onError(error);
    }
    // To Fastify a plain `undefined` means "I will send later", and a promise of it means "send now".
    if (result === undefined || result === reply) {
      holdForCallback(ctx, name, reply);
      return result;
    }
    if (!isThenable(result)) return result;

    const onPayload = (payload: unknown): unknown => {
      // An async handler that ends in `return reply` leaves the answer to a callback too.
      if (payload === undefined && isAwaitedInVain(reply)) holdForCallback(ctx, name, reply);
      return payload;
    };
    return thenAtOnce(holdUntilSettled(ctx, name, result), onPayload, onError);
  };
}
