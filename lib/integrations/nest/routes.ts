// An interceptor cannot hold a stop for a route: guards come before it, filters after it, and a handler runs on when an
// interceptor has unsubscribed. So these functions wrap the parts of Nest's router that call them.
import { type INestApplication, StreamableFile } from '@nestjs/common';
import { type Method, wrap } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { holdForCallback, wasFulfilledByHangUp } from '../shared/hold-for-callback.js';
import { holdForProducer, holdForStream, holdUnawaited, holdUntilSettled } from '../shared/holds.js';
import { noteRouteStart } from '../shared/lost-answer.js';
import { type AnyRequest, type AnyResponse, contextOfRequest, rawOf } from '../shared/request-and-response.js';
import { isThenable, NativePromise, rethrow, thenAtOnce } from '../shared/thenables.js';
import {
  type Exchange,
  notePastGuards,
  translateEnd,
  translateForFilters,
  translatingEnds,
  waitForFilters,
} from './filters.js';
import { internalsOf, patchNest } from './nest-internals.js';
import { type Answers, outlastingCaller } from './observables.js';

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
    const handle = (): unknown => callHandler(name, answersOf(method), exchange, call);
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

function answersOf(method: Method): Answers {
  return Reflect.getMetadata('__sse__', method) ? 'stream' : 'one';
}

/** `call` runs the pipes and then the handler. */
function callHandler(name: string, answers: Answers, exchange: Exchange, call: Method): Promise<unknown> {
  const [request, response] = exchange;
  const ctx = contextOfRequest(request);
  const onResult = (result: unknown): unknown => {
    if (wasFulfilledByHangUp(response)) holdForCallback(ctx, name, response);
    holdForBody(ctx, response, result);
    return translatingEnds(exchange, outlastingCaller(ctx, name, answers, result));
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

// The pipes of all parameters run side by side, and when one fails Nest does not wait for the others.

/** Makes a stop wait for each parameter, and keeps the handler from starting if the context ends meanwhile. */
function waitForPipes(creator: { pipesConsumer: object }): void {
  // Nest does not tell a pipe of its request, but it starts those of all parameters within one synchronous call.
  let request: AnyRequest;
  patchNest(creator, 'createPipesFn', (create, args) => {
    const applyPipes = create(...args) as Method | null;
    if (!applyPipes) return applyPipes;
    return (values: unknown[], ...exchange: [AnyRequest]) => {
      const outer = request;
      [request] = exchange;
      try {
        return applyPipes(values, ...exchange);
      } finally {
        request = outer;
      }
    };
  });

  patchNest(creator.pipesConsumer, 'apply', (apply, args) => waitedValue(request, apply(...args)));
  // A parameter decorator may give a promise, which Nest awaits even if there is no pipe.
  patchNest(creator, 'getParamValue', (getValue, [value, metadata, pipes]: [unknown, unknown, unknown[]]) => {
    return getValue(pipes.length === 0 ? waitedValue(request, value) : value, metadata, pipes);
  });
}

function waitedValue(request: AnyRequest, pending: unknown): unknown {
  if (!isThenable(pending)) return pending;
  const refuseIfDone = (value: unknown): unknown => {
    contextOfRequest(request).throwIfDone();
    return value;
  };
  return thenAtOnce(holdUntilSettled(contextOfRequest(request), 'pipe', pending), refuseIfDone, rethrow);
}
