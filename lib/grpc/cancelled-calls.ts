import { ignore } from '../base/failures.js';
import { beforeCalls, patch } from '../base/patch.js';
import type { ChannelCall } from './client-internals.js';

/**
 * grpc-js cancels only the attempts that a call has at that moment. So it still sends a call that was cancelled in the
 * tick that made it, and release 1.12 still makes a retry that was due. Nothing would ever reset those.
 */
export function sendNothingOnceCancelled(call: ChannelCall): void {
  if (call.ended) preventAttempts(call);
  else beforeCalls(call, ['cancelWithStatus'], () => call.ended || preventAttempts(call));
}

function preventAttempts(call: ChannelCall): void {
  if (call.child) return void patch(call.child, 'startNewAttempt', ignore);
  let child: object | null = null;
  Object.defineProperty(call, 'child', {
    configurable: true,
    get: () => child,
    set(late: object) {
      child = late;
      for (const method of ['start', 'sendMessageWithContext']) patch(late, method, ignore);
    },
  });
}
