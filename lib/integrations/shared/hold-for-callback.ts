import type { ServerResponse } from 'node:http';
import { patch } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { holdWithOverlap } from './holds.js';
import { type AnyResponse, rawOf } from './request-and-response.js';

/**
 * For code that may drop a request whose client has gone, as a proxy or a long poll does. Nothing shows that
 * it has, so with no limit one hang-up would use up the grace of the next stop, however much later that came.
 */
const WAIT_FOR_CALLBACK = 5000;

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

/**
 * @internal Holds a stop for work that returns no promise, and ends by calling back or by answering the request. Call
 * the result when it calls back. `limit` counts from the end of `ctx`. `since` is the handover that began the work.
 */
export function holdForCallback(
  ctx: Context,
  name: string,
  response: AnyResponse,
  { limit = WAIT_FOR_CALLBACK, since = 0 } = {},
): () => void {
  if (isAnswered(response, since)) return () => {};
  let release: () => unknown = ctx.onDone(() => {
    if (isAnswered(response, since)) return;
    const endHold = holdWithOverlap(ctx, name);
    const timer = limit < Infinity ? setTimeout(endHold, limit) : undefined;
    release = () => {
      clearTimeout(timer);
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
  const watch = (target: object, name: string): void => {
    patch(target, name, (method, args) => {
      listener();
      return method(...args);
    });
  };
  const raw = rawOf(response);
  for (const name of ['writeHead', 'write', 'end']) watch(raw, name);
  if ('hijack' in response) watch(response, 'hijack');
  raw.once('pipe', listener);
  handoverListeners.set(raw, [...(handoverListeners.get(raw) ?? []), listener]);
}
