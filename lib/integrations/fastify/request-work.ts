// Each of these calls a function for Fastify, and makes a stop wait for it.
import type { Around, Method } from '../../base/patch.js';
import {
  holdForCallback,
  noteFulfilledByHangUp,
  noteHandover,
  wasFulfilledByHangUp,
} from '../shared/hold-for-callback.js';
import { holdForStream, holdOnceDone, holdUntilSettled } from '../shared/holds.js';
import { hasRouteStarted, noteRouteStart } from '../shared/lost-answer.js';
import { type AnyRequest, contextOfRequest, onceOver, rawOf, type Reply } from '../shared/request-and-response.js';
import { isThenable, NativePromise } from '../shared/thenables.js';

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
      () => wasFulfilledByHangUp(reply) && awaitCallback(),
      () => {},
    );
  }
  return holdUntilSettled(ctx, name, result);
}

/** A hook of these kinds may answer the request, and then does not call `done`. */
const BEFORE_HANDLER = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];
const AFTER_HANDLER = ['preSerialization', 'onSend', 'onResponse', 'onError', 'onTimeout', 'onRequestAbort'];

/** @internal */
export const REQUEST_HOOKS = [...BEFORE_HANDLER, ...AFTER_HANDLER];

type Arguments = [request: AnyRequest, reply: Reply, ...rest: unknown[]];

/** @internal Makes a stop wait until the hook's promise has settled, or until it has called `done` or answered. */
export function waitingForHook(kind: string, hook: Method): Around {
  const name = `${kind} hook ${hook.name.replaceAll('bound ', '')}`.trimEnd();
  const mayAnswer = BEFORE_HANDLER.includes(kind);
  const options = runsMiddleware(hook) ? {} : { limit: Infinity };

  return (_hook, self, args: Arguments) => {
    const [request, reply] = args;
    const done = args.pop() as Method;
    let isDone = false;
    let release: (() => void) | undefined;
    args.push((...outcome: unknown[]) => {
      isDone = true;
      release?.();
      return done(...outcome);
    });

    const result = hook.apply(self, args);
    if (isThenable(result)) return holdUntilSettled(contextOfRequest(request), name, result);
    if (!isDone) {
      const ctx = contextOfRequest(request);
      release = mayAnswer ? holdForCallback(ctx, name, reply, options) : holdOnceDone(ctx, name);
    }
    return result;
  };
}

/** These are the hooks of @fastify/middie and @fastify/express. Unlike a hook, middleware need not call back. */
function runsMiddleware({ name }: Method): boolean {
  return name.startsWith('runMiddie') || name === 'runConnect';
}

// Stand-ins for two methods of Fastify's reply.

/** @internal For `send`, which sees a stream before an onSend hook has put a compressor in its place. */
export function sendAndWatch(send: Method, self: unknown, args: [payload: unknown]): unknown {
  const reply = self as Reply;
  const [payload] = args;
  if (isStreamed(payload) && !reply.sent) {
    noteHandover(reply.raw);
    holdForStream(contextOfRequest(reply.request), reply.raw, payload);
  }
  return send.apply(reply, args);
}

/** These are Node's streams, web streams and the Response of `fetch`. */
function isStreamed(payload: unknown): boolean {
  if (typeof payload !== 'object' || payload === null) return false;
  return 'pipe' in payload || 'getReader' in payload || 'bodyUsed' in payload;
}

/**
 * @internal For `then`. A reply never settles if its client goes before it has been sent in full. A handler or a hook
 * that ends in `return reply.send(stream)` would then hold every later stop, so a hang-up fulfils it too.
 */
export function thenOrHangUp(then: Method, self: unknown, [fulfilled, rejected]: [() => void, unknown]): unknown {
  const reply = self as Reply;
  if (reply.sent) return then.call(reply, fulfilled, rejected);
  const ctx = contextOfRequest(reply.request);
  let isFulfilled = false;
  const fulfilOnce = (): void => {
    if (isFulfilled) return;
    isFulfilled = true;
    if (!reply.sent && ctx.err) {
      noteFulfilledByHangUp(reply);
      // Fastify goes on when a hook resolves with its reply unsent, even if that hook was refusing the request.
      // A hijacked reply counts as sent.
      if (!hasRouteStarted(reply)) reply.hijack();
    }
    fulfilled();
  };
  // Node has yet to mark the request as aborted, and until it has, Fastify 5.0 would send an empty answer of its own.
  onceOver(ctx, reply.raw, () => process.nextTick(fulfilOnce));
  return then.call(reply, fulfilOnce, rejected);
}
