// A plan describes a Fastify application and one request to it.
import fc from 'fast-check';
import { anyDelay, maybe, mostly, THROWN } from './trace.js';

const BEFORE_HANDLER = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];
const AFTER_HANDLER = ['preSerialization', 'onSend', 'onError', 'onResponse', 'onTimeout', 'onRequestAbort'];

function anyFunction(action, more) {
  return fc.record({
    style: fc.constantFrom('callback', 'sync', 'async', 'promise', 'thenable'),
    delay: anyDelay,
    action,
    thrown: mostly(...Object.keys(THROWN)),
    /** What it does once it has sent. A hook that goes on is stopped only by `reply.sent`. */
    afterSending: fc.constantFrom('go on', 'stop'),
    ...more,
  });
}

const anyEarlyHook = (action) => anyFunction(action, { kind: fc.constantFrom(...BEFORE_HANDLER) });
const anyHook = fc.oneof(
  anyEarlyHook(mostly('continue', 'send', 'throw')),
  // Whether a request that is refused like this gets any further depends on timing alone.
  anyEarlyHook(fc.constantFrom('continue', 'send an error')),
  anyFunction(mostly('continue', 'replace', 'throw'), { kind: fc.constantFrom(...AFTER_HANDLER) }),
);
const anyHooks = fc.array(anyHook, { maxLength: 2 });

const ANSWERS = [
  'send',
  'send an error',
  'throw',
  'return an error',
  'return nothing',
  'stream',
  'hijack',
  'unsendable',
];
const anyAnswerer = (...more) => anyFunction(fc.constantFrom('return', ...ANSWERS, ...more));

const anyScope = fc.record({ hooks: anyHooks, errorHandler: maybe(anyAnswerer()), notFound: maybe(anyAnswerer()) });

export const anyFastifyPlan = fc.record({
  /** Each is a plugin inside the one before, and the first is the application itself. */
  scopes: fc.array(anyScope, { minLength: 1, maxLength: 3 }),
  route: fc.record({ hooks: anyHooks, errorHandler: maybe(anyAnswerer()), handler: anyAnswerer('call not found') }),
  parser: anyFunction(mostly('continue', 'throw')),
  isPluginFirst: fc.boolean(),
  isTraced: fc.boolean(),
  isInjected: fc.boolean(),
  request: mostly('GET', 'HEAD', 'unknown path', 'JSON', 'broken JSON', 'invalid JSON', 'CSV'),
});
