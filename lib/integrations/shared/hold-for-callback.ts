import type { ServerResponse } from 'node:http';
import { Timer } from '../../base/clock.js';
import { beforeCalls } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { LONGEST_PRESUMPTION, overInAMinute, presume } from '../../work/presumed.js';
import { holdWithOverlap } from './holds.js';
import { type AnyResponse, rawOf } from './request-and-response.js';

const handovers = new WeakMap<ServerResponse, number>();
const handoverListeners = new WeakMap<ServerResponse, (() => unknown)[]>();

/**
 * @internal Says that a stream or another handler has taken the response over, which ends the work that sent it there.
 * Either may write nothing once the client has gone. It returns the number of this handover.
 */
export function noteHandover(response: ServerResponse): number {
  const count = (handovers.get(response) ?? 0) + 1;
  handovers.set(response, count);
  for (const listener of handoverListeners.get(response) ?? []) listener();
  return count;
}

const fulfilledByHangUp = new WeakSet<AnyResponse>();

/** @internal Fastify's reply is a thenable. A handler that returns it has left the answer to a callback. */
export function noteFulfilledByHangUp(reply: AnyResponse): void {
  fulfilledByHangUp.add(reply);
}

/** @internal Whether a hang-up has fulfilled the reply, and not an answer. */
export function wasFulfilledByHangUp(reply: AnyResponse): boolean {
  return fulfilledByHangUp.has(reply);
}

/**
 * @internal Holds a stop for work that returns no promise, and ends by calling back or by answering the request. Call
 * the result when it calls back. `since` is the handover that began the work. `limit` counts from the end of `ctx`, and
 * is for code that may drop a request whose client has gone, as a proxy or a long poll does.
 */
export function holdForCallback(
  ctx: Context,
  name: string,
  response: AnyResponse,
  { limit = LONGEST_PRESUMPTION, since = 0 } = {},
): () => void {
  if (isAnswered(response, since)) return () => {};
  let release: () => unknown = ctx.onDone(() => {
    if (isAnswered(response, since)) return;
    const endHold = holdWithOverlap(ctx, name);
    let forget: (() => void) | undefined;
    const giveUp = (): void => {
      forget = presume(ctx, name, { limit: 0, isOver: overInAMinute() });
      endHold();
    };
    const timer = limit < Infinity ? new Timer(limit, giveUp) : undefined;
    release = () => {
      timer?.clear();
      forget?.();
      endHold();
    };
    onAnswer(response, release);
  });
  return () => void release();
}

function isAnswered(response: AnyResponse, since: number): boolean {
  const raw = rawOf(response);
  if (raw.writableEnded || raw.headersSent || ('hijack' in response && response.sent)) return true;
  return (handovers.get(raw) ?? 0) > since;
}

/** A response whose client has gone emits nothing when it is written to. */
function onAnswer(response: AnyResponse, listener: () => unknown): void {
  const raw = rawOf(response);
  beforeCalls(raw, ['writeHead', 'write', 'end'], listener);
  if ('hijack' in response) beforeCalls(response, ['hijack'], listener);
  raw.once('pipe', listener);
  handoverListeners.set(raw, [...(handoverListeners.get(raw) ?? []), listener]);
}
