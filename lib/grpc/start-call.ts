// Runs the user's function that makes a client call, and explains the usual mistakes in its parameters.
// The options hold only a deadline: an interceptor there would replace the client's own.

import type * as grpc from '@grpc/grpc-js';
import { hasMethod } from '../base/arguments.js';
import { fieldOf, isInstance } from '../base/failures.js';
import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { log, logOnce } from '../logging/log.js';
import { deadlineOption } from './deadline.js';

const UNARY_SHAPE = '(options, callback) => client.method(request, options, callback)';
const STREAM_SHAPE = '(options) => client.method(request, options). For one response, use callUnary';

export function startUnary<T>(
  name: string,
  ctx: Context,
  start: (options: grpc.CallOptions, callback: grpc.requestCallback<T>) => grpc.Call,
  callback: grpc.requestCallback<T>,
): grpc.Call {
  let isAnswered = false;
  const call = startWithOptions({ name, shape: UNARY_SHAPE, ctx, start }, (options) =>
    start(options, (error, value) => {
      isAnswered = true;
      callback(error, value);
    }),
  );
  // grpc-js calls back before it emits the status. A function that does take the callback may still call it later.
  if (start.length < 2 && hasMethod(call, 'once')) {
    call.once('status', () => {
      if (isAnswered) return;
      const message = `${name}: the call has ended, but its callback was not called. Write start as ${UNARY_SHAPE}.`;
      log(warning('unused-callback', message), ctx);
    });
  }
  return call;
}

export function startStream<Call>(name: string, ctx: Context, start: (options: grpc.CallOptions) => Call): Call {
  return startWithOptions({ name, shape: STREAM_SHAPE, ctx, start }, start);
}

interface Start {
  readonly name: string;
  readonly shape: string;
  readonly ctx: Context;
  readonly start: (...args: never[]) => unknown;
}

/** A deadline that nobody reads has been left out, or the options have been taken for the request. */
function startWithOptions<Call>(
  { name, shape, ctx, start }: Start,
  makeCall: (options: grpc.CallOptions) => Call,
): Call {
  // grpc-js puts this on each method of a client. Called without its client, such a method fails deep in grpc-js.
  if ('requestSerialize' in start) throw new TypeError(`${name}: start is a client's method. Write start as ${shape}.`);
  const options: grpc.CallOptions = deadlineOption(ctx);
  const wasUsed = watchDeadline(options);
  const call = explainingArguments(name, shape, () => makeCall(options));
  // A test's stand-in for a call has no use for the deadline, and no `getPeer`.
  if (!wasUsed() && hasMethod(call, 'getPeer')) {
    const message = `${name}: the call did not get its options, which hold the deadline. Write start as ${shape}.`;
    // Once for each source text, since a function may leave the deadline out on purpose.
    logOnce(warning('unused-options', message), ctx, { key: String(start) });
  }
  return call;
}

/** The result says whether the deadline has been read or replaced. With no deadline, there is nothing to miss. */
function watchDeadline(options: grpc.CallOptions): () => boolean {
  let { deadline } = options;
  if (deadline === undefined) return () => true;
  let isUsed = false;
  Object.defineProperty(options, 'deadline', {
    get() {
      isUsed = true;
      return deadline;
    },
    set(replacement: grpc.Deadline) {
      isUsed = true;
      deadline = replacement;
    },
  });
  return () => isUsed;
}

/** grpc-js throws these words, and no more, when the last argument of a call with one response is no function. */
function explainingArguments<Call>(name: string, shape: string, makeCall: () => Call): Call {
  try {
    return makeCall();
  } catch (error) {
    if (!isInstance(error, Error) || fieldOf(error, 'message') !== 'Incorrect arguments passed') throw error;
    throw new TypeError(`${name}: ${error.message} to grpc-js. Write start as ${shape}.`, { cause: error });
  }
}
