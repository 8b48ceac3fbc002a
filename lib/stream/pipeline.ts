import { hasMethod, isObject, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { deriveUnnamed } from '../work/begin.js';
import { runStages } from './run-stages.js';
import { isIterable, isWebPair, isWebSink } from './stage-kinds.js';
import type { First, Last, Middle, PipelineOptions, Result, Stream } from './stage-types.js';

const CALL = 'pipeline(ctx, ...stages)';
const OPTIONS = ['end', 'signal'];

/**
 * Node's `pipeline`, for Node streams, web streams and generators. Once `ctx` is done it destroys every stage and
 * rejects with `ctx.err` itself. A drain does not disturb it. It settles when its stages have closed, but gives up on
 * a stuck one after 500 ms. With `end: false` the last stream stays open, whatever the outcome.
 *
 * - Into a request's own response, it resolves once all has been sent, although that ends the request's context. Node's
 *   `pipeline` with `ctx.signal` rejects there.
 * - A generator that waits for something should pass on the `signal` that it is given.
 * - A stage that is a function gets the kind of source that Node would give it. A web stream, an array or a generator
 *   is wrapped so that it throws `ctx.err` after a cancellation, and a part never passes for the whole. What the
 *   function throws after the end is reported as by `step`.
 * - If the stages cannot be connected, they are all closed, except a last stage that is a socket or an HTTP response,
 *   on which you can still report the error.
 */
export function pipeline<A extends First, Z extends Last<A>>(
  ctx: Context,
  ...stages: [A, Z, PipelineOptions?]
): Result<Z>;
export function pipeline<A extends First, B extends Middle<A>, Z extends Last<B>>(
  ctx: Context,
  ...stages: [A, B, Z, PipelineOptions?]
): Result<Z>;
export function pipeline<A extends First, B extends Middle<A>, C extends Middle<B>, Z extends Last<C>>(
  ctx: Context,
  ...stages: [A, B, C, Z, PipelineOptions?]
): Result<Z>;
export function pipeline<
  A extends First,
  B extends Middle<A>,
  C extends Middle<B>,
  D extends Middle<C>,
  Z extends Last<D>,
>(ctx: Context, ...stages: [A, B, C, D, Z, PipelineOptions?]): Result<Z>;
export function pipeline<
  A extends First,
  B extends Middle<A>,
  C extends Middle<B>,
  D extends Middle<C>,
  E extends Middle<D>,
  Z extends Last<E>,
>(ctx: Context, ...stages: [A, B, C, D, E, Z, PipelineOptions?]): Result<Z>;
export function pipeline(ctx: Context, streams: readonly Stream[], options?: PipelineOptions): Promise<void>;
export function pipeline(ctx: Context, ...streams: [Stream, Stream, ...(Stream | PipelineOptions)[]]): Promise<void>;
export async function pipeline(ctx: Context, ...args: unknown[]): Promise<unknown> {
  checkContext(CALL, ctx);
  if (args.at(-1) === undefined) args.pop();
  const options = (isOptions(args.at(-1)) ? args.pop() : {}) as PipelineOptions;
  checkKnownOptions(CALL, options, OPTIONS, ctx);
  const { end = true, signal } = options;
  const stages = args.length === 1 && Array.isArray(args[0]) ? (args[0] as unknown[]) : args;
  if (stages.length < 2) refuse(CALL, 'it needs at least 2 stages', stages.length);
  return runStages(deriveUnnamed(ctx, 'pipeline', { signal }), stages, { end });
}

function isOptions(value: unknown): boolean {
  if (!isObject(value) || isStage(value)) return false;
  // An instance, or an object with methods or parts, is more likely a stage that Node will refuse than options with a misspelt key.
  return Object.keys(value).every(
    (key) => OPTIONS.includes(key) || (value.constructor === Object && !isObject(value[key]) && !hasMethod(value, key)),
  );
}

function isStage(value: unknown): boolean {
  return isIterable(value) || hasMethod(value, 'on') || isWebSink(value) || isWebPair(value);
}
