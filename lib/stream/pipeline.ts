import { pipeline as nodePipeline } from 'node:stream/promises';
import { hasMethod, isObject, refuse } from '../context/arguments.js';
import { checkContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { iterate } from '../tasks/iterate.js';
import { isWebStream, toSource } from '../tasks/source.js';
import { ignore } from '../tasks/task.js';
import { wait } from '../tasks/wait.js';
import type { First, Last, Middle, PipelineOptions, Result, Stream } from './stages.js';

const CALL = 'pipeline(ctx, ...stages)';

/**
 * Node's `pipeline`, for Node streams, web streams and generators. Once `ctx` is done it destroys every stage and
 * rejects with `ctx.err` itself, even when a stage is stuck. A drain does not disturb it.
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
  const { end, signal } = (isOptions(args.at(-1)) ? args.pop() : {}) as PipelineOptions;
  const stages = args.length === 1 && Array.isArray(args[0]) ? (args[0] as unknown[]) : args;
  if (stages.length < 2) refuse(CALL, 'it needs at least 2 stages', stages.length);

  const own = ctx.withCancel({ signal });
  try {
    if (own.err) stages.forEach((stage) => discard(stage, own.err));
    own.throwIfDone();
    const interruptible = stages.map((stage) => makeInterruptible(own, stage)) as Stream[];
    return await wait<unknown>(own, nodePipeline(interruptible, { end: end ?? true, signal: own.signal }));
  } finally {
    own.cancel();
  }
}

function isOptions(value: unknown): boolean {
  return isObject(value) && Object.keys(value).every((key) => key === 'end' || key === 'signal') && !isStage(value);
}

function isStage(value: unknown): boolean {
  return (
    [Symbol.asyncIterator, Symbol.iterator, 'on', 'getWriter'].some((method) => hasMethod(value, method)) ||
    isWebStream((value as { readable?: unknown }).readable)
  );
}

/** On an abort Node destroys its own streams, but neither cancels a web source nor gets past a stuck generator. */
function makeInterruptible(ctx: Context, stage: unknown): unknown {
  if (typeof stage === 'function') {
    return (...args: unknown[]) => makeInterruptible(ctx, (stage as (...args: unknown[]) => unknown)(...args));
  }
  const isIterated = hasMethod(stage, Symbol.asyncIterator) && !hasMethod(stage, 'on');
  return isIterated ? iterate(ctx, stage as AsyncIterable<unknown>) : stage;
}

/** A pipeline owns its stages, so one that never starts must still close their files and sockets. */
function discard(stage: unknown, reason: unknown): void {
  if (hasMethod(stage, Symbol.asyncIterator)) {
    toSource(stage as AsyncIterable<unknown>)
      .close(reason)
      .catch(ignore);
  } else if (hasMethod(stage, 'destroy')) {
    (stage as NodeJS.WritableStream & { destroy(): void }).on('error', ignore).destroy();
  } else if (isObject(stage)) {
    const writable = stage.writable ?? stage;
    if (hasMethod(writable, 'getWriter')) (writable as WritableStream).abort(reason).catch(ignore);
  }
}
