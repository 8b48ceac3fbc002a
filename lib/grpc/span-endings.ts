import { errorMonitor, type EventEmitter } from 'node:events';
import * as grpc from '@grpc/grpc-js';
import { servedCall } from './call.js';
import type { Outcome } from './gate.js';

type Call = EventEmitter & { metadata: grpc.Metadata; writableEnded?: boolean };
type Respond = (...args: unknown[]) => void;
export type CallbackHandler = (call: Call, respond?: Respond) => unknown;

export function toError({ code, details }: Outcome): Error & Outcome {
  return Object.assign(new Error(details), { code, details });
}

/**
 * OpenTelemetry wraps each handler as it is registered. It ends a span when the handler responds, or when its stream of
 * responses finishes or fails, so it misses or misreads a call that ends in any other way. This wraps the handler
 * first, and so can tell it the true status.
 */
export function reportingEnding(handler: CallbackHandler): CallbackHandler {
  return (call, respond) => {
    const served = servedCall(call);
    if (!served) return handler(call, respond);

    let hasResponded = false;
    const respondOnce: Respond = (...args) => {
      if (hasResponded) return;
      hasResponded = true;
      respond?.(...args);
    };
    served.ctx.onDone(() => {
      const { ending } = served;
      if (hasResponded) return;
      if (respond) respondOnce(ending.code === grpc.status.OK ? null : toError(ending));
      // Unlike 'error', this event reaches none of the handler's own listeners.
      else if (ending.code !== grpc.status.OK) call.emit(errorMonitor, toError(ending));
    });
    return respond ? handler(call, respondOnce) : handler(call);
  };
}
