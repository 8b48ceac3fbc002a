import { hasMethod, refuse } from '../base/arguments.js';
import { fieldOf, ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import type { Serving } from '../net/serving.js';
import type { ServedCall } from './served-call.js';
import type { CallbackHandler } from './span-endings.js';
import { isStatusError, type StatusError } from './status-error.js';

type ToStatus = (error: unknown, ctx: Context) => StatusError | undefined;

/** Asks the user's `toStatus`. If that fails, its failure goes to `onError`, and it has chosen nothing. */
export function chooseStatus(
  serving: Serving,
  toStatus: ToStatus,
  error: unknown,
  ctx: Context,
): StatusError | undefined {
  try {
    const chosen: unknown = toStatus(error, ctx);
    if (chosen === undefined || isStatusError(chosen)) return chosen;
    if (hasMethod(chosen, 'then')) Promise.resolve(chosen).catch(ignore);
    refuse('serveGrpc(ctx, server, options)', 'toStatus must return a StatusError or undefined', chosen);
  } catch (failure) {
    if (isStatusError(failure)) return failure;
    if (failure !== error) serving.fail(failure, ctx);
    return undefined;
  }
}

/** What `toStatus` makes of a handler's error. It is not asked once the call has its status, or about the end of `ctx`. */
export function chosenFor(served: ServedCall, ctx: Context, error: unknown): Error | undefined {
  return isDone(served.ctx) || endedBy(ctx, error) ? undefined : served.chooseStatus?.(error, ctx);
}

/** Gives `toStatus` its say for a callback handler, which can throw its error, call back with it, or emit it. */
export function choosingStatus(served: ServedCall, handler: CallbackHandler): CallbackHandler {
  const choose = (error: unknown): Error | undefined => chosenFor(served, served.current, error);
  // grpc-js sends any whole `code` as the status.
  const replace = (error: unknown): unknown =>
    !error || Number.isInteger(fieldOf(error, 'code')) ? error : (choose(error) ?? error);

  return (call, respond) => {
    let hasResponded = false;
    const respondWithChosen = (error: unknown, ...rest: unknown[]): void => {
      hasResponded = true;
      respond!(replace(error), ...rest);
    };
    const answerFor = (error: unknown): void => {
      const chosen = hasResponded || call.writableEnded ? undefined : choose(error);
      if (!chosen) throw error;
      if (respond) respond(chosen);
      else call.emit('error', chosen);
    };
    if (!respond) {
      patch(call, 'emit', (emit, args) => (args[0] === 'error' ? emit('error', replace(args[1])) : emit(...args)));
    }
    try {
      const result = respond ? handler(call, respondWithChosen) : handler(call);
      return hasMethod(result, 'then') ? Promise.resolve(result).catch(answerFor) : result;
    } catch (error) {
      return answerFor(error);
    }
  };
}
