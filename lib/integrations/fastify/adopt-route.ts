import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { type Around, wrap } from '../../base/patch.js';
import { answerBare, hasBegun } from '../../http/bare-answer.js';
import { httpStatus } from '../../http/index.js';
import { holdForCallback, wasFulfilledByHangUp } from '../shared/hold-for-callback.js';
import { holdUntilSettled } from '../shared/holds.js';
import { dropLostAnswer, noteRouteStart } from '../shared/lost-answer.js';
import { isThenable, rethrow, thenAtOnce } from '../shared/thenables.js';
import { setInternal } from './fastify-internals.js';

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
      if (payload === undefined && wasFulfilledByHangUp(reply)) holdForCallback(ctx, name, reply);
      return payload;
    };
    return thenAtOnce(holdUntilSettled(ctx, name, result), onPayload, onError);
  };
}

const hasGivenWay = new WeakSet<FastifyReply>();

/** Answers 504 or 503 if `error` is only the end of the request's context, and otherwise does nothing. */
function giveWayIfEnded(reply: FastifyReply, error: unknown): Promise<void> | undefined {
  const status = httpStatus(reply.request.ctx, error);
  return status && giveWay(reply, status);
}

/** @internal Like `giveWayIfEnded`, but it is called in the place of an error handler. */
export function takeEnd(this: FastifyReply, error: unknown): Promise<void> | undefined {
  const status = httpStatus(this.request.ctx, error);
  if (!status) return undefined;
  // Fastify has crossed that handler off. If an onSend hook now failed and no handler was left, the process would crash.
  setInternal(this, 'reply.nextErrorHandler', undefined);
  return giveWay(this, status);
}

/** Resolves once the answer has left, because Fastify answers again if a handler resolves during an onSend hook. */
async function giveWay(reply: FastifyReply, status: number): Promise<void> {
  dropLostAnswer(reply);
  // The hooks get one try, since an onSend hook that works under the context would throw its end every time.
  if (!reply.sent && !hasBegun(reply.raw) && !hasGivenWay.has(reply)) {
    hasGivenWay.add(reply);
    await reply.code(status).send();
  } else {
    answerBare(reply.hijack().raw, status, reply.raw.getHeaders());
  }
}
