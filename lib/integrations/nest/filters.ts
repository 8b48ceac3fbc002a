// Turns the end of a context into an HttpException, which Nest answers with its status and does not log. An interceptor
// would be the usual way, but Nest runs a route that has one differently: an `@Sse()` route sends its 200 too early.
import type { ArgumentsHost } from '@nestjs/common';
import * as rxjs from 'rxjs';
import { holdUnawaited } from '../shared/holds.js';
import { dropLostAnswer } from '../shared/lost-answer.js';
import { type AnyRequest, type AnyResponse, contextOfRequest, rawOf } from '../shared/request-and-response.js';
import { endAsException } from './end-exceptions.js';
import { patchNest } from './nest-internals.js';

/** @internal What Nest passes along for an HTTP route. */
export type Exchange = [request: AnyRequest, response: AnyResponse, next: unknown];

const pastGuards = new WeakSet<AnyRequest>();
const translations = new WeakSet<object>();

/** @internal What a guard throws reaches the filters unchanged, where a program may be asking `httpStatus` about it. */
export function notePastGuards([request]: Exchange): void {
  pastGuards.add(request);
}

/** @internal Gives an HttpException for the end of the request's context, and any other error back as it is. */
export function translateEnd([request, response]: Exchange, error: unknown): unknown {
  const exception = endAsException(contextOfRequest(request), error);
  if (!exception) return error;
  // An answer that has yet to begin is left for now, since an interceptor may still catch this and go on with it.
  if (rawOf(response).headersSent) dropLostAnswer(response);
  translations.add(exception);
  return exception;
}

/** @internal If `result` is an Observable, this applies `translateEnd` to its error. */
export function translatingEnds(exchange: Exchange, result: unknown): unknown {
  if (!rxjs.isObservable(result)) return result;
  // Unlike `catchError`, this leaves the source's teardown until the error has been passed on.
  const error = (error: unknown): void => {
    const translated = translateEnd(exchange, error);
    if (translated !== error) throw translated;
  };
  return result.pipe(rxjs.tap({ error }));
}

/** @internal `factory` builds what calls the exception filters of a route. It also sees what an interceptor has thrown. */
export function translateForFilters(factory: object): void {
  patchNest(factory, 'create', (create, args) => {
    const handler = create(...args) as object;
    patchNest(handler, 'next', (next, [error, host]: [unknown, ArgumentsHost]) => {
      const exchange = host.getArgs<Exchange>();
      const [request, response] = exchange;
      const exception = pastGuards.has(request) ? translateEnd(exchange, error) : error;
      if (translations.has(exception as object)) dropLostAnswer(response);
      return next(exception, host);
    });
    return handler;
  });
}

interface Filter {
  func: (exception: unknown, host: ArgumentsHost) => unknown;
}

/** @internal Nest does not await an exception filter. `factory` is what builds the filters of routes or of middleware. */
export function waitForFilters(factory: object): void {
  wrapFilters(factory, (result, [request]) =>
    holdUnawaited(contextOfRequest(request as AnyRequest), 'exception filter', result),
  );
}

/** @internal Passes the result of each filter that `factory` builds through `onResult`, with the arguments of its handler. */
export function wrapFilters(factory: object, onResult: (result: unknown, args: unknown[]) => unknown): void {
  const wrapFilter = (filter: Filter): Filter => ({
    ...filter,
    func: (exception, host) => onResult(filter.func(exception, host), host.getArgs()),
  });
  patchNest(factory, 'createConcreteContext', (create, args) => (create(...args) as Filter[]).map(wrapFilter));
}
