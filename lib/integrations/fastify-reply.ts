// Stand-ins for two methods of Fastify's reply.
import { contextOfRequest, onceOver, type Reply } from './exchange.js';
import { noteHandover } from './hold-for-callback.js';
import { holdForStream } from './hold-for-stream.js';
import { hasRouteStarted } from './lost-answer.js';
import type { Method } from '../base/patch.js';

const awaitedInVain = new WeakSet<Reply>();

/** @internal Whether a hang-up has fulfilled the reply, and not an answer. */
export function isAwaitedInVain(reply: Reply): boolean {
  return awaitedInVain.has(reply);
}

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
      awaitedInVain.add(reply);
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
