// Each of these calls a function for Fastify, and makes a stop wait for it.
import { type AnyRequest, contextOfRequest, rawOf, type Reply } from './exchange.js';
import { isAwaitedInVain } from './fastify-reply.js';
import { holdForCallback, noteHandover } from './hold-for-callback.js';
import { holdUntilSettled } from './hold-stop.js';
import { hasRouteStarted, noteRouteStart } from './lost-answer.js';
import { NativePromise } from './thenables.js';
import type { Method } from '../base/patch.js';

/** @internal A method that a reply may have. It gets an error before any error handler, and returns a promise to take it. */
export const TAKE_ERROR = Symbol('stoptree.takeError');

type Exchange = [request: AnyRequest, reply: Reply & { [TAKE_ERROR]?: Method }];

/** @internal */
export function runErrorHandler(handler: Method, self: unknown, args: [error: unknown, ...Exchange]): unknown {
  const [error, request, reply] = args;
  const since = noteHandover(rawOf(reply));
  const result = reply[TAKE_ERROR]?.(error) ?? handler.apply(self, args);
  return holdForAnswer('error handler', [request, reply], result, since);
}

/** @internal */
export function runNotFoundHandler(handler: Method, self: unknown, args: Exchange): unknown {
  const [, reply] = args;
  const since = noteHandover(rawOf(reply));
  if (!hasRouteStarted(reply)) noteRouteStart(reply);
  return holdForAnswer('not-found handler', args, handler.apply(self, args), since);
}

/** @internal */
export function runParser(parse: Method, self: unknown, args: [request: AnyRequest]): unknown {
  const result = parse.apply(self, args);
  return holdUntilSettled(contextOfRequest(args[0]), 'content-type parser', result);
}

function holdForAnswer(name: string, [request, reply]: Exchange, result: unknown, since: number): unknown {
  const ctx = contextOfRequest(request);
  const awaitCallback = (): void => void holdForCallback(ctx, name, reply, { since });
  // To Fastify a plain `undefined` means "I will send later", and so does the reply, also from an async function.
  if (result === undefined || result === reply) awaitCallback();
  else if (result instanceof NativePromise) {
    result.then(
      () => isAwaitedInVain(reply) && awaitCallback(),
      () => {},
    );
  }
  return holdUntilSettled(ctx, name, result);
}
