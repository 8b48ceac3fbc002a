// Every handler of a server passes through `register`, whether it came from `addService` or from `server.addService`.

import * as grpc from '@grpc/grpc-js';
import { beforeCalls, type Method, patch } from '../base/patch.js';
import { servedCall } from './call.js';
import { choosingStatus } from './chosen-status.js';
import { type CallbackHandler, reportingEnding } from './span-endings.js';

/** Wraps each handler as it is registered, before OpenTelemetry does. */
export function wrapHandlers(server: grpc.Server): void {
  patch(server, 'register', (_register, [name, handler, ...rest]: [string, CallbackHandler, ...unknown[]]) => {
    // The method is looked up now, because instrumentation may have replaced it since the server was made.
    const method = Reflect.get(grpc.Server.prototype, 'register') as Method;
    return method.call(server, name, reportingEnding(watched(handler)), ...rest);
  });
}

/** Makes a stop wait for a handler whose call has ended: for its promise, or else until it responds or ends its stream. */
function watched(handler: CallbackHandler): CallbackHandler {
  return (call, respond) => {
    const served = servedCall(call);
    if (!served) return respond ? handler(call, respond) : handler(call);

    let hasAnswered = false;
    let onLateAnswer: (() => void) | undefined;
    const noteAnswer = (): void => {
      hasAnswered = true;
      onLateAnswer?.();
    };
    const awaitAnswer = (listener: () => void): void => {
      onLateAnswer = listener;
      // An 'error' event leads to `end` too.
      if (!respond) beforeCalls(call, ['end'], noteAnswer);
    };
    const respondAndNote = (...args: unknown[]): void => {
      noteAnswer();
      respond!(...args);
    };
    served.ctx.onDone(() => {
      const isAnswered = hasAnswered || call.writableEnded === true || served.needsNoAnswer;
      served.watch.endRequest(served.ctx, isAnswered ? undefined : awaitAnswer);
    });
    if (served.hasRequestStream) served.watch.followListenersOf(call);
    try {
      return served.watch.call(
        served.chooseStatus ? choosingStatus(served, handler) : handler,
        undefined,
        respond ? [call, respondAndNote] : [call],
      );
    } catch (error) {
      // grpc-js answers for it.
      noteAnswer();
      throw error;
    }
  };
}
