import type { EventEmitter } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Http2ServerRequest, ServerHttp2Stream } from 'node:http2';
import type { Readable } from 'node:stream';
import { checkType, hasMethod, isObject, refuse } from '../base/arguments.js';
import type { Method } from '../base/patch.js';
import { withoutSecrets } from '../base/text.js';
import { checkContext } from '../context/context.js';
import { checkReplacement, seam } from '../context/seam.js';
import { runAs } from '../context/tracing.js';
import type { CancelContext, Context } from '../context/types.js';
import { HandlerWatch } from '../net/handler-watch.js';
import type { Serving } from '../net/serving.js';
import { emitThrough } from '../node-internals/listeners-in-emit.js';
import { callerTimeoutIn } from './deadlines.js';
import type { LateAnswer } from './late-answers.js';

type Request = IncomingMessage | Http2ServerRequest;

const EXCHANGE = Symbol.for('stoptree.exchange');
const UNSERVED = Symbol.for('stoptree.unserved');
const LONGEST_NAME = 200;

/** @internal One request and its answer. */
export interface Exchange {
  /** The request's own context, and the one that middleware has put in its place. */
  readonly own: Context;
  ctx: Context;
  readonly name: string;
  readonly serving: Serving;
  /** A server of release 0.1.0 or 0.2.0 makes none. */
  readonly watch?: HandlerWatch;
}

/** @internal As this copy of the package makes it. Its maker releases `own`, and then tells `watch`. */
export interface OwnExchange extends Exchange {
  readonly own: CancelContext;
  readonly watch: HandlerWatch;
}

interface Carrier {
  [EXCHANGE]?: Exchange;
  /** What `setRequestContext` was given for a request that no server saw. */
  [UNSERVED]?: Context;
  /** On the requests of HTTP/2's compatibility API. */
  stream?: Carrier;
}

/**
 * The context of a request: a child of the server's. It is cancelled with the cause 'finished' when the response has
 * been sent, and 'disconnected' when the client has gone or an upgraded socket has ended. For a request that no
 * `serveHttp` saw, as in a framework's injected test, it returns `fallback` or throws.
 */
export function requestContext(request: Request | ServerHttp2Stream, fallback?: Context): Context {
  const call = 'requestContext(request, fallback)';
  if (!isObject(request)) refuse(call, "request must be Node's own request object", request);
  if (fallback !== undefined) checkContext(call, fallback, 'fallback');
  const ctx = exchangeOf(request)?.ctx ?? unservedContextOf(request) ?? fallback;
  if (ctx) return ctx;
  throw new Error(
    `${call}: no serveHttp(ctx, server) saw this request. Pass Node's own request object ` +
      "(Fastify's request.raw, Koa's ctx.req), or in a test a fallback context, or first call setRequestContext.",
  );
}

/**
 * For middleware: from now on `requestContext`, `httpHandler` and the framework adapters give `ctx` for this request.
 * It must descend from the request's present context, as after `withValue` or `withTimeout`, and is released with the
 * request. Its deadline counts as the request's own, so it ends in a 504.
 */
export function setRequestContext(request: Request, ctx: Context): void {
  const call = 'setRequestContext(request, ctx)';
  // A framework's wrapper is no stream. Taken for a request that no server saw, it would lose the context in silence.
  if (!hasMethod(request, 'pipe')) {
    const advice = " Pass Fastify's request.raw, or Koa's ctx.req.";
    refuse(call, "request must be Node's own request object", request, TypeError, advice);
  }
  checkContext(call, ctx);
  const exchange = exchangeOf(request);
  if (exchange) {
    checkReplacement(call, ctx, exchange.ctx);
    exchange.ctx = ctx;
  } else {
    (request as Carrier)[UNSERVED] = ctx;
  }
}

/** @internal */
export function exchangeOf(carrier: object): Exchange | undefined {
  return (carrier as Carrier)[EXCHANGE] ?? (carrier as Carrier).stream?.[EXCHANGE];
}

/** @internal What `setRequestContext` was given for a request that no server saw, as in a test. */
export function unservedContextOf(request: object): Context | undefined {
  return (request as Carrier)[UNSERVED];
}

interface Head {
  readonly method?: string | undefined;
  readonly headers: IncomingHttpHeaders;
}

interface ExchangeOptions {
  timeout?: number | undefined;
  callerTimeout?: boolean | undefined;
  name?: ((request: Request) => string) | undefined;
}

/** @internal Makes the contexts for the requests of one served server. */
export class Exchanges {
  readonly serving: Serving;
  readonly #server: EventEmitter;
  readonly #timeout: number;
  readonly #readsCallerTimeout: boolean;
  readonly #name: ((request: Request) => string) | undefined;

  constructor(
    serving: Serving,
    server: EventEmitter,
    { timeout = Infinity, callerTimeout = false, name }: ExchangeOptions,
  ) {
    this.serving = serving;
    this.#server = server;
    this.#timeout = timeout;
    this.#readsCallerTimeout = callerTimeout;
    this.#name = name;
  }

  get hasOwnNames(): boolean {
    return this.#name !== undefined;
  }

  /** Node builds `headers` when they are first read, so that is left until needed. */
  begin(carrier: Readable, name: string, message: Head): OwnExchange {
    const timeout = this.#readsCallerTimeout
      ? Math.min(this.#timeout, callerTimeoutIn(message.headers))
      : this.#timeout;
    const exchange = this.#begin(carrier, name, timeout);
    if (message.method !== 'GET') tellOfBody(exchange.own, carrier);
    return exchange;
  }

  /** Like `begin`, for an upgrade or a tunnel, which has no timeout. */
  beginUpgrade(carrier: object, name: string): OwnExchange {
    return this.#begin(carrier, name, Infinity);
  }

  /** Hands on the server's event for a request, and follows what its listeners return. */
  dispatch(exchange: Exchange | undefined, emit: Method, args: unknown[]): unknown {
    if (!exchange?.watch) return emit(...args);
    return runAs(exchange.own, emitThrough, exchange.watch, this.#server, emit, args);
  }

  nameOf(request: Request): string {
    const { method = '', url = '' } = request;
    if (!this.#name) return defaultName(method, url);
    try {
      const name = this.#name(request);
      checkType('serveHttp(ctx, server, options)', 'the result of name', name, 'string');
      return name;
    } catch (error) {
      this.serving.fail(error, this.serving.ctx);
      // Not the path: the option is there because it may hold a secret.
      return method;
    }
  }

  #begin(carrier: object, name: string, timeout: number): OwnExchange {
    const { serving } = this;
    const watch = new HandlerWatch(serving, name);
    const parent = watch.deriveParent();
    const ctx = timeout === Infinity ? parent.withCancel({ name }) : parent.withTimeout(timeout, { name });
    const exchange = { own: ctx, ctx, name, serving, watch };
    (carrier as Carrier)[EXCHANGE] = exchange;
    return exchange;
  }
}

/** For `consume`, whose reading of a body a drain must not cut. */
function tellOfBody(ctx: Context, body: Readable): void {
  seam(ctx).hook({
    input() {
      if (body.readableEnded) return body.readableDidRead ? 'ended' : 'unread';
      return body.readableDidRead || body.readableFlowing !== null ? 'being read' : 'unread';
    },
  });
}

/** @internal Releases the request's context. A handler that still runs is waited for from here on. */
export function endExchange(
  { own, watch }: OwnExchange,
  cause: 'finished' | 'disconnected',
  answer?: LateAnswer,
): void {
  own.cancel(cause);
  watch.endRequest(own, answer);
}

/** @internal */
export function defaultName(method: string, url: string): string {
  return `${method} ${withoutSecrets(url).slice(0, LONGEST_NAME)}`;
}
