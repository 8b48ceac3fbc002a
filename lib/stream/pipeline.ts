import { pipeline as nodePipeline } from 'node:stream/promises';
import { hasMethod, isObject, refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import { isForeignAbort } from '../context/error.js';
import type { Context } from '../context/types.js';
import type { Failure } from '../tasks/task.js';
import { wait } from '../tasks/wait.js';
import { discard, isWebPair, makeInterruptible } from './interrupt.js';
import type { First, Last, Middle, PipelineOptions, Result, Stream } from './stages.js';

const CALL = 'pipeline(ctx, ...stages)';

/**
 * Node's `pipeline`, for Node streams, web streams and generators. Once `ctx` is done it destroys every stage and
 * rejects with `ctx.err` itself, even when a stage is stuck. A drain does not disturb it. With `end: false` the
 * last stream stays open, whatever the outcome.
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
  const { end = true, signal } = (isOptions(args.at(-1)) ? args.pop() : {}) as PipelineOptions;
  const stages = args.length === 1 && Array.isArray(args[0]) ? (args[0] as unknown[]) : args;
  if (stages.length < 2) refuse(CALL, 'it needs at least 2 stages', stages.length);

  const own = ctx.withCancel({ signal });
  try {
    return await run(own, stages, end);
  } finally {
    own.cancel();
  }
}

async function run(ctx: Context, stages: unknown[], end: boolean): Promise<unknown> {
  try {
    ctx.throwIfDone();
  } catch (error) {
    for (const stage of end ? stages : stages.slice(0, -1)) discard(stage, error);
    throw error;
  }
  let failure: Failure | undefined;
  const interruptible = makeInterruptible(ctx, stages, end, (error) => (failure ??= { error })) as Stream[];
  try {
    return await wait<unknown>(ctx, nodePipeline(interruptible, { end, signal: ctx.signal }));
  } catch (error) {
    // A function that throws out of `for await` aborts the stream before it, and Node can report that instead.
    throw failure && isForeignAbort(error) ? failure.error : error;
  }
}

function isOptions(value: unknown): boolean {
  return isObject(value) && Object.keys(value).every((key) => key === 'end' || key === 'signal') && !isStage(value);
}

function isStage(value: unknown): boolean {
  return (
    [Symbol.asyncIterator, Symbol.iterator, 'on', 'getWriter'].some((method) => hasMethod(value, method)) ||
    isWebPair(value)
  );
}
