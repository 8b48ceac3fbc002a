// An interceptor cannot hold a stop for a route: guards come before it, filters after it, and a handler runs on when an
// interceptor has unsubscribed. So these functions wrap the parts of Nest's router that call them.
import { type INestApplication, StreamableFile } from '@nestjs/common';
import type { Context } from '../../index.js';
import { type AnyResponse, contextOfRequest, rawOf } from '../exchange.js';
import { holdForProducer, holdForStream } from '../hold-for-stream.js';
import { holdUnawaited, holdUntilSettled } from '../hold-stop.js';
import { noteRouteStart } from '../lost-answer.js';
import { NativePromise, rethrow, thenAtOnce } from '../thenables.js';
import { type Method, wrap } from '../../base/patch.js';
import { type Exchange, notePastGuards, translateEnd, translateForFilters, translatingEnds } from './ends.js';
import { waitForFilters } from './filters.js';
import { internalsOf } from './internals.js';
import { waitForPipes } from './pipes.js';
import { patchNest } from './wrap-method.js';

type RouteArguments = [controller: object, method: unknown, methodName: string, ...rest: unknown[]];
type InterceptArguments = [
  interceptors: unknown,
  Exchange,
  controller: object,
  method: Method,
  call: Method,
  type: unknown,
];

/** @internal Nest builds its routes in `app.init()`, so this has to come first. */
export function waitForRoutes(app: INestApplication): void {
  const { routerExplorer, routerExceptionsFilter } = internalsOf(app).routesResolver;
  const { executionContextCreator } = routerExplorer;
  waitForFilters(routerExceptionsFilter);
  translateForFilters(routerExceptionsFilter);
  waitForPipes(executionContextCreator);

  patchNest(routerExplorer, 'createCallbackProxy', (create, args: RouteArguments) => {
    // Only a route that is built for one request has a context's id, and Nest itself awaits that route.
    const [controller, , methodName, , , contextId] = args;
    const name = `route to ${controller.constructor.name}.${methodName}`;
    return waitedRoute(name, create(...args) as Method, contextId !== undefined);
  });
  patchNest(routerExplorer, 'createRequestScopedHandler', (create, args) => {
    return waitedRoute('request-scoped providers', create(...args) as Method, false);
  });
  patchNest(executionContextCreator.interceptorsConsumer, 'intercept', (intercept, args: InterceptArguments) => {
    const [interceptors, exchange, controller, method, call, type] = args;
    notePastGuards(exchange);
    const name = `${controller.constructor.name}.${method.name}`;
    const handle = (): unknown => callHandler(name, exchange, call);
    return refusal(exchange) ?? intercept(interceptors, exchange, controller, method, handle, type);
  });
}

function waitedRoute(name: string, route: Method, isAwaited: boolean): Method {
  const hold = isAwaited ? holdUntilSettled : holdUnawaited;
  return wrap(route, (_route, self, exchange: Exchange) => {
    const [request, response] = exchange;
    noteRouteStart(response);
    return hold(contextOfRequest(request), name, route.apply(self, exchange));
  });
}

/** After a slow guard or interceptor the server may be gone, and what started then would run into the cleanups. */
function refusal(exchange: Exchange): Promise<never> | undefined {
  const { err } = contextOfRequest(exchange[0]);
  return err && NativePromise.reject(translateEnd(exchange, err));
}

/** `call` runs the pipes and then the handler. */
function callHandler(name: string, exchange: Exchange, call: Method): Promise<unknown> {
  const [request, response] = exchange;
  const ctx = contextOfRequest(request);
  const onResult = (result: unknown): unknown => {
    holdForBody(ctx, response, result);
    return translatingEnds(exchange, result);
  };
  const onError = (error: unknown): never => rethrow(translateEnd(exchange, error));
  return refusal(exchange) ?? thenAtOnce(holdUntilSettled(ctx, name, call() as Promise<unknown>), onResult, onError);
}

function holdForBody(ctx: Context, response: AnyResponse, body: unknown): void {
  if (Object.prototype.toString.call(body) !== '[object AsyncGenerator]') {
    return holdForStream(ctx, rawOf(response), body instanceof StreamableFile ? body.getStream() : body);
  }
  // Where Nest streams a generator, it ends it with `return`. A second `return` settles when the first has.
  holdForProducer(ctx, rawOf(response), (release) => {
    (body as AsyncGenerator).return(undefined).then(release, release);
  });
}
