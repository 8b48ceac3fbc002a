import * as grpc from '@grpc/grpc-js';
import { checkType, hasMethod, isObject, refuse } from '../base/arguments.js';
import { quote } from '../base/text.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { runAs } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { log } from '../logging/log.js';
import { beginHandler } from '../net/serving.js';
import { isAsyncGenerator } from '../sources/source.js';
import { checkSource, toSource } from '../sources/to-source.js';
import { iterate, iterateSource } from '../tasks/iterate.js';
import { wait } from '../tasks/wait.js';
import { servedCall, unservedError } from './call.js';
import { chosenFor } from './chosen-status.js';
import type { AsyncHandlers, HandlersOf } from './handler-types.js';
import { warnOfMisspeltHandlers } from './misspelt-handlers.js';
import { type ServedCall, STOPPING } from './served-call.js';
import { runsOf, type ServerRuns } from './server-runs.js';
import { toError } from './span-endings.js';
import { isStatusError } from './status-error.js';

type Method = grpc.MethodDefinition<unknown, unknown>;
type Call = grpc.ServerDuplexStream<unknown, unknown> & { request?: unknown };
type Handler = (ctx: Context, input: unknown, call: Call) => unknown;

const CALL = 'addService(server, definition, handlers)';

/**
 * Adds async handlers, by either spelling of a method's name. A method that is left out is UNIMPLEMENTED.
 *
 *     unary          (ctx, request, call)  => response
 *     server stream  (ctx, request, call)  => AsyncIterable<response>
 *     client stream  (ctx, requests, call) => response
 *     bidirectional  (ctx, requests, call) => AsyncIterable<response>
 *
 * `requests` throws if the call is reset or cut. A bare grpc-js client may half-close before it cancels, which `callUnary`
 * and `callStream` never do. A StatusError is sent as it is, and the call's own deadline as DEADLINE_EXCEEDED.
 * Any other error, a downstream call's included, goes to `onError`, and the client gets UNKNOWN without its text, unless
 * `serveGrpc`'s `toStatus` chooses another status.
 *
 * Requests and responses take their types from an `as const` definition.
 *
 * A stream of responses is pulled as fast as the client reads. A response that cannot be serialized gives INTERNAL, and
 * the error goes to `onError`. To send headers, call `call.sendMetadata(metadata)`.
 */
export function addService<const Definition extends grpc.ServiceDefinition>(
  server: grpc.Server,
  definition: Definition,
  handlers: HandlersOf<Definition>,
): void;
/** Adds async handlers that are typed by generated callback handlers: `addService<GreeterHandlers>(server, definition, { … })`. */
export function addService<Handlers = never>(
  server: grpc.Server,
  definition: grpc.ServiceDefinition,
  handlers: [Handlers] extends [never] ? never : AsyncHandlers<NoInfer<Handlers>>,
): void;
export function addService(server: grpc.Server, definition: grpc.ServiceDefinition, handlers: unknown): void {
  const runs = runsOf(CALL, server);
  if (!isObject(definition) || !Object.values(definition).every((method) => hasMethod(method, 'requestDeserialize'))) {
    refuse(CALL, "definition must be a service's definition, such as Greeter.service", definition);
  }
  if (!isObject(handlers)) refuse(CALL, 'handlers must be an object', handlers);

  const methods = { ...definition };
  const implementation: grpc.UntypedServiceImplementation = {};
  const known = new Set<string>();
  const leftOut: string[] = [];
  for (const [name, method] of Object.entries<Method>(definition)) {
    const spellings = spellingsOf(name, method);
    for (const spelling of spellings) known.add(spelling);
    const found = spellings.find((spelling) => ![undefined, Reflect.get({}, spelling)].includes(handlers[spelling]));
    if (found === undefined) {
      leftOut.push(name);
      continue;
    }
    checkType(CALL, `the handler ${found}`, handlers[found], 'function');
    methods[name] = reportingBadResponses(runs, method);
    implementation[name] = toCallbackHandler(method, (handlers[found] as Handler).bind(handlers));
  }
  // An instance of a class may have helpers too, but in a plain object a stray function is a misspelt method.
  if (Object.getPrototypeOf(handlers) === Object.prototype) {
    const stray = Object.keys(handlers).find((key) => hasMethod(handlers, key) && !known.has(key));
    const rule = `each handler must be one of ${Object.keys(definition).map(quote).join(', ')}`;
    if (stray !== undefined) refuse(CALL, rule, stray);
  } else {
    warnOfMisspeltHandlers(CALL, handlers, known, leftOut);
  }
  server.addService(methods, implementation);
}

function spellingsOf(name: string, { originalName = name, path }: Method): string[] {
  const [first, rest] = [name.charAt(0), name.slice(1)];
  const inProto = path.slice(path.lastIndexOf('/') + 1);
  return [name, originalName, inProto, first.toLowerCase() + rest, first.toUpperCase() + rest];
}

/** grpc-js tells only the client, and not why, so a forgotten `return` would leave no trace on the server. */
function reportingBadResponses(runs: ServerRuns, method: Method): Method {
  const responseSerialize = (response: unknown): Buffer => {
    try {
      return method.responseSerialize(response);
    } catch (cause) {
      const error = new TypeError(`The handler of ${method.path} gave a response that cannot be serialized.`, {
        cause,
      });
      runs.current?.serving.fail(error, runs.current.serving.ctx);
      throw cause;
    }
  };
  return { ...method, responseSerialize };
}

function toCallbackHandler(method: Method, handler: Handler): grpc.UntypedHandleCall {
  return (call: Call, respond?: grpc.sendUnaryData<unknown>) => {
    const served = servedCall(call);
    if (served) return void runHandler(served, method, handler, call, respond);
    const error = unservedError(CALL);
    // grpc-js answers UNKNOWN for it, and tells nobody.
    log({ level: 'error', event: 'no-context', message: error.message });
    throw error;
  };
}

async function runHandler(
  served: ServedCall,
  method: Method,
  handler: Handler,
  call: Call,
  respond: grpc.sendUnaryData<unknown> | undefined,
): Promise<void> {
  const { ctx: own, current: ctx = own, serving } = served;
  const entry = beginHandler(serving, own, method.path);
  try {
    const request: unknown = method.requestStream ? readRequests(ctx, call) : call.request;
    const result = await runAs(own, handler, ctx, request, call);
    if (respond) respond(null, checkResponse(method, result));
    else await runAs(own, writeResponses, ctx, method, call, result as AsyncIterable<unknown>);
  } catch (thrown) {
    const error = isStatusError(thrown) ? thrown : (chosenFor(served, ctx, thrown) ?? thrown);
    if (!isStatusError(error)) serving.fail(error, ctx);
    // Once the context is done, the call has had its status.
    if (isDone(own)) return;
    // call.destroy() would send no status. The event sends one, after the responses that are queued.
    if (respond) respond(statusFor(ctx, error));
    else call.emit('error', statusFor(ctx, error));
  } finally {
    entry.end();
  }
}

function statusFor(ctx: Context, error: unknown): Error {
  if (isStatusError(error)) return error;
  return toError(endedBy(ctx, error) ? STOPPING : { code: grpc.status.UNKNOWN, details: 'Unknown error' });
}

/** protobuf would encode a generator as an empty message. */
function checkResponse(method: Method, response: unknown): unknown {
  if (
    hasMethod(response, Symbol.asyncIterator) ||
    (hasMethod(response, Symbol.iterator) && hasMethod(response, 'next'))
  ) {
    refuse(`The handler of ${method.path}`, 'its result must be one response, not a stream', response);
  }
  return response;
}

/** A `break` must not destroy the call, which has yet to answer. */
function readRequests(ctx: Context, call: Call): AsyncIterable<unknown> {
  const source = toSource(call);
  return iterateSource(ctx, { ...source, close: () => source.release() });
}

async function writeResponses(
  ctx: Context,
  method: Method,
  call: Call,
  responses: AsyncIterable<unknown>,
): Promise<void> {
  checkSource(`The handler of ${method.path}`, responses, 'its result');
  // A generator is the handler itself: the server waits for it to return, and hears what it throws on the way.
  for await (const response of isAsyncGenerator(responses) ? responses : iterate(ctx, responses)) {
    ctx.throwIfDone();
    // A null would end the stream with no status.
    if (response === null) refuse(`The handler of ${method.path}`, 'each response must be a message', response);
    // After a cancel a pending write never calls back.
    if (!call.write(response)) await wait(ctx, new Promise((resolve) => call.once('drain', resolve)));
  }
  call.end();
}
