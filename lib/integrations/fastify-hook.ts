import { type AnyRequest, contextOfRequest, type Reply } from './exchange.js';
import { holdForCallback } from './hold-for-callback.js';
import { holdOnceDone, holdUntilSettled } from './hold-stop.js';
import { isThenable } from './thenables.js';
import type { Around, Method } from '../base/patch.js';

/** A hook of these kinds may answer the request, and then does not call `done`. */
const BEFORE_HANDLER = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];
const AFTER_HANDLER = ['preSerialization', 'onSend', 'onResponse', 'onError', 'onTimeout', 'onRequestAbort'];

/** @internal */
export const REQUEST_HOOKS = [...BEFORE_HANDLER, ...AFTER_HANDLER];

type Arguments = [request: AnyRequest, reply: Reply, ...rest: unknown[]];

/** @internal Makes a stop wait until the hook's promise has settled, or until it has called `done` or answered. */
export function waitingForHook(kind: string, hook: Method): Around {
  const name = `${kind} hook ${hook.name.replaceAll('bound ', '')}`.trimEnd();
  const mayAnswer = BEFORE_HANDLER.includes(kind);
  const options = runsMiddleware(hook) ? {} : { limit: Infinity };

  return (_hook, self, args: Arguments) => {
    const [request, reply] = args;
    const done = args.pop() as Method;
    let isDone = false;
    let release: (() => void) | undefined;
    args.push((...outcome: unknown[]) => {
      isDone = true;
      release?.();
      return done(...outcome);
    });

    const result = hook.apply(self, args);
    if (isThenable(result)) return holdUntilSettled(contextOfRequest(request), name, result);
    if (!isDone) {
      const ctx = contextOfRequest(request);
      release = mayAnswer ? holdForCallback(ctx, name, reply, options) : holdOnceDone(ctx, name);
    }
    return result;
  };
}

/** These are the hooks of @fastify/middie and @fastify/express. Unlike a hook, middleware need not call back. */
function runsMiddleware({ name }: Method): boolean {
  return name.startsWith('runMiddie') || name === 'runConnect';
}
