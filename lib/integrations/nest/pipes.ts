// The pipes of all parameters run side by side, and when one fails Nest does not wait for the others.
import { type AnyRequest, contextOfRequest } from '../exchange.js';
import { holdUntilSettled } from '../hold-stop.js';
import { isThenable, rethrow, thenAtOnce } from '../thenables.js';
import type { Method } from '../../base/patch.js';
import { patchNest } from './wrap-method.js';

/** @internal Makes a stop wait for each parameter, and keeps the handler from starting if the context ends meanwhile. */
export function waitForPipes(creator: { pipesConsumer: object }): void {
  // Nest does not tell a pipe of its request, but it starts those of all parameters within one synchronous call.
  let request: AnyRequest;
  patchNest(creator, 'createPipesFn', (create, args) => {
    const applyPipes = create(...args) as Method | null;
    if (!applyPipes) return applyPipes;
    return (values: unknown[], ...exchange: [AnyRequest]) => {
      const outer = request;
      [request] = exchange;
      try {
        return applyPipes(values, ...exchange);
      } finally {
        request = outer;
      }
    };
  });

  patchNest(creator.pipesConsumer, 'apply', (apply, args) => waitedValue(request, apply(...args)));
  // A parameter decorator may give a promise, which Nest awaits even if there is no pipe.
  patchNest(creator, 'getParamValue', (getValue, [value, metadata, pipes]: [unknown, unknown, unknown[]]) => {
    return getValue(pipes.length === 0 ? waitedValue(request, value) : value, metadata, pipes);
  });
}

function waitedValue(request: AnyRequest, pending: unknown): unknown {
  if (!isThenable(pending)) return pending;
  const refuseIfDone = (value: unknown): unknown => {
    contextOfRequest(request).throwIfDone();
    return value;
  };
  return thenAtOnce(holdUntilSettled(contextOfRequest(request), 'pipe', pending), refuseIfDone, rethrow);
}
