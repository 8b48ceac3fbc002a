import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkType } from '../base/arguments.js';
import type { Method } from '../base/patch.js';
import { describe } from '../base/text.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { runAs } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { log, logFailure } from '../logging/log.js';
import { formatError } from '../logging/printed-errors.js';
import { beginHandler } from '../net/serving.js';
import { beginWork } from '../work/begin.js';
import { warnOfWorkAfterResponse } from './after-response.js';
import { answerBare } from './bare-answer.js';
import { statusOfEnd } from './deadlines.js';
import { type Exchange, exchangeOf, unservedContextOf } from './exchange.js';

type Next = (error?: unknown) => void;
type Handle = (ctx: Context, request: unknown, response: unknown) => unknown;
/** A test may give a request a context without any server. */
type MaybeServed = Pick<Exchange, 'ctx'> & Partial<Exchange>;

/**
 * Makes a request listener or Express route whose promise `serveHttp` waits for, even after the client has gone.
 * The end of its context is no error: if it has not answered, the client gets 504 for a deadline and otherwise 503.
 * Any other failure goes to Express's `next`, or else to `onError` with a bare 500. A begun response is cut.
 * Node's own `pipeline` and `for await` fail when the client hangs up; stoptree's, given the context, just end.
 *
 * The handler gets no `next`, so it throws in place of calling that. Its context ends with its response, and a handler that
 * then loses work draws one warning. Give such work to `detach`.
 */
export function httpHandler<Req = IncomingMessage, Res = ServerResponse>(
  handle: (ctx: Context, request: Req, response: Res) => unknown,
): (request: Req, response: Res, next?: (error?: unknown) => void) => void {
  checkType('httpHandler(handle)', 'handle', handle, 'function');
  return (request, response, next) => {
    const exchange = exchangeOf(request as object) ?? unservedExchangeOf(request as object);
    const passOn = typeof next === 'function' ? next : undefined;
    if (exchange) void run(exchange, handle as Handle, request, response as ServerResponse, passOn);
    else refuseUnserved(response as ServerResponse, passOn);
  };
}

function unservedExchangeOf(request: object): MaybeServed | undefined {
  const ctx = unservedContextOf(request);
  return ctx && { ctx };
}

async function run(
  exchange: MaybeServed,
  handle: Handle,
  request: unknown,
  response: ServerResponse,
  next: Next | undefined,
): Promise<void> {
  // The defaults are for a test, and for a server of a copy of release 0.1.0.
  const { ctx, serving, own = ctx, name = 'handler' } = exchange;
  const entry = serving ? beginHandler(serving, own, name) : beginWork(ctx, 'step', name, { hasOwnContext: false });
  try {
    watchEnd(response);
    await runAs(own, handle, ctx, request, response);
    if (isDone(ctx)) giveWay(exchange, response);
  } catch (error) {
    if ([ctx, exchange.ctx].some((each) => serving?.isNormalEnd(each, error) ?? endedBy(each, error))) {
      warnOfWorkAfterResponse(ctx, handle);
      giveWay(exchange, response);
    } else if (next) {
      next(asExpressError(error));
    } else {
      if (!hasBeenEnded(response)) answerBare(response, 500);
      if (serving) serving.fail(error, ctx);
      else logFailure(name, error, ctx);
    }
  } finally {
    entry.end();
  }
}

/** Middleware that runs inside the handler may replace the context, so the exchange is asked again. */
function giveWay(exchange: MaybeServed, response: ServerResponse): void {
  // The status takes the context's error, which a request that was answered should not have to build.
  if (!hasBeenEnded(response)) answerBare(response, statusOfEnd(exchange.ctx));
}

/** To Express, a falsy value or one of its two keywords means "carry on". */
function asExpressError(error: unknown): unknown {
  const wouldCarryOn = !error || error === 'route' || error === 'router';
  return wouldCarryOn ? new Error(`The handler threw ${describe(error)}.`) : error;
}

function refuseUnserved(response: ServerResponse, next: Next | undefined): void {
  const error = new Error(
    'httpHandler(handle): this request has no context. Start the server with serveHttp(ctx, server), ' +
      'or in a test first call setRequestContext(request, ctx).',
  );
  if (next) return next(error);
  answerBare(response, 500);
  log({ level: 'error', event: 'no-context', message: error.message, text: formatError(error) });
}

// Middleware such as compression and express-session replaces a response's `end` with one that takes effect later.
// Until then `writableEnded` is false, so the call itself has to be noticed.

const END = Symbol('stoptree.end');
const IS_ENDED = Symbol('stoptree.isEnded');

// An import would load all of node:http's lazy exports, and from Node 22 on that opens stderr.
const NODES_END: unknown = Reflect.get(process.getBuiltinModule('node:http').ServerResponse.prototype, 'end');

interface Watched {
  [END]?: Method;
  [IS_ENDED]?: boolean;
}

/** An accessor, so that middleware which runs inside the handler and replaces `end` again is watched too. */
const WATCHED_END = {
  configurable: true,
  enumerable: true,
  get(this: Watched): Method | undefined {
    return this[END];
  },
  set(this: Watched, end: Method): void {
    // V8 puts a function that is written straight into a property in its old generation, where it would keep each
    // response through several collections. Going through a constant avoids that.
    const watched: Method = (...args) => {
      const result = end.apply(this, args);
      this[IS_ENDED] = true;
      return result;
    };
    this[END] = watched;
  },
};

function watchEnd(response: ServerResponse): void {
  if (END in response) return;
  const { end } = response as { end: unknown };
  // Node's own `end` sets `writableEnded` at once.
  if (end === NODES_END) (response as Watched)[END] = end as Method;
  else WATCHED_END.set.call(response as Watched, end as Method);
  Object.defineProperty(response, 'end', WATCHED_END);
}

function hasBeenEnded(response: ServerResponse): boolean {
  return response.writableEnded || (response as Watched)[IS_ENDED] === true;
}
