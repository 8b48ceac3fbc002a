import { Socket } from 'node:net';
import { pipeline as nodePipeline } from 'node:stream/promises';
import { hasMethod } from '../base/arguments.js';
import { ignore } from '../base/failures.js';
import { isDone } from '../context/context.js';
import type { CancelContext } from '../context/types.js';
import { toSource } from '../sources/to-source.js';
import { nameUnder, reportOrThrow } from '../tasks/late-failures.js';
import { wait } from '../tasks/wait.js';
import { makeInterruptible } from './interrupt.js';
import { Closing, FirstCause, type Run } from './run.js';
import { isIterable, isNodeStage, isWebPair, isWebSink } from './stage-kinds.js';
import type { Stream } from './stage-types.js';

/** Runs a pipeline under a context of its own. Cancelling that context is what closes the stages, on every outcome. */
export async function runStages(ctx: CancelContext, stages: unknown[], { end }: { end: boolean }): Promise<unknown> {
  const run: Run = { ctx, end, closing: new Closing(), cause: new FirstCause(ctx), hasInputEnded: new Map() };
  for (const stream of stages.filter(isNodeStage)) {
    run.closing.addStream(stream);
    run.cause.observeStream(stream);
  }

  const [outcome] = await Promise.allSettled([flow(run, stages)]);
  ctx.cancel();
  await run.closing.wait();
  if (outcome.status === 'fulfilled') return outcome.value;
  const hidden = outcome.reason === ctx.err ? run.cause.thrownByCode : undefined;
  if (hidden !== undefined) reportOrThrow(ctx, nameUnder(ctx, 'pipeline'), hidden);
  throw run.cause.behind(outcome.reason);
}

async function flow(run: Run, stages: unknown[]): Promise<unknown> {
  const { ctx, end, closing } = run;
  let flowing: Promise<unknown>;
  try {
    ctx.throwIfDone();
    flowing = nodePipeline(makeInterruptible(run, stages) as Stream[], { end, signal: ctx.signal });
    await throwIfRefused(flowing);
  } catch (error) {
    const last = stages.at(-1);
    const keepsLast = !end || (!isDone(ctx) && canCarryReply(last));
    for (const stage of stages) {
      if (!keepsLast || stage !== last) closing.addPromise(discard(stage, error));
    }
    throw error;
  }
  closing.addPromise(flowing);
  try {
    return await wait(ctx, flowing);
  } catch (error) {
    if (!hasSentResponse(run, stages)) throw error;
    return undefined;
  }
}

/** A request's context ends as its response finishes, which is a moment before Node's pipeline hears of that success. */
function hasSentResponse({ ctx, hasInputEnded }: Run, stages: unknown[]): boolean {
  const [input, last] = stages.slice(-2);
  if (ctx.err?.cause !== 'finished' || !isNodeStage(last) || !last.writableFinished) return false;
  // Other code may have ended the response in the middle.
  return isNodeStage(input) ? input.readableEnded === true : hasInputEnded.get(last)?.() === true;
}

/**
 * When Node cannot connect a stage, for example because it is closed already or its function throws, it leaves the
 * stages open. The only sign is that its promise is rejected from the start, and so wins a race with a resolved one.
 */
function throwIfRefused(flowing: Promise<unknown>): Promise<unknown> {
  return Promise.race([flowing, Promise.resolve()]);
}

/** A pipeline owns its stages, so one that never starts must still close their files and sockets. */
export async function discard(stage: unknown, reason: unknown): Promise<unknown> {
  if (isWebPair(stage)) return Promise.allSettled([discard(stage.writable, reason), discard(stage.readable, reason)]);
  if (isWebSink(stage)) return stage.abort(reason);
  if (isIterable(stage)) return toSource(stage).close(reason);
  if (!isNodeStage(stage)) return undefined;
  stage.on('error', ignore);
  return stage.destroy();
}

/** Whether a stage is a socket or an HTTP response, on which its owner may still want to report a failure. */
function canCarryReply(stage: unknown): boolean {
  return stage instanceof Socket || hasMethod(stage, 'writeHead');
}
