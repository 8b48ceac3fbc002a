// A plan describes a Nest application with one route.
import fc from 'fast-check';
import { anyDelay, maybe, mostly, THROWN } from './trace.js';

function anyFunction(action, more) {
  return fc.record({
    style: fc.constantFrom('sync', 'async', 'thenable'),
    delay: anyDelay,
    action,
    thrown: mostly('an HttpException', ...Object.keys(THROWN)),
    ...more,
  });
}

/** Most of them let the request through, so that it often gets to the handler. */
function some(actions, more) {
  const [usual] = actions;
  const action = fc.oneof(fc.constant(usual), mostly(...actions));
  return fc.oneof(fc.constant([]), fc.array(anyFunction(action, more), { maxLength: 2 }));
}

const isGlobal = fc.boolean();

const RESULTS = [
  ...['a value', 'nothing', 'a throw', 'a file', 'a stream', 'a generator', 'a redirect'],
  ...['an Observable', 'a slow Observable', 'an empty Observable', 'a failing Observable'],
  ...['its own answer', 'its own answer, a microtask later', 'its own answer, and a throw'],
];

export const anyNestPlan = fc.record({
  middleware: some(['pass', 'pass from a callback', 'pass an error', 'pass, and throw', 'answer', 'throw'], {
    isGlobal,
  }),
  guards: some(['allow', 'deny', 'allow with an Observable', 'throw'], { isGlobal }),
  interceptors: some(['watch', 'map', 'catch', 'retry', 'answer', 'throw'], { isGlobal }),
  /** Each is for one more parameter. */
  pipes: some(['transform', 'decorate', 'throw']),
  filters: some(['answer', 'answer, and throw', 'throw', 'return the exception'], { isGlobal }),
  handler: anyFunction(fc.oneof(fc.constant('a throw'), ...Array(4).fill(fc.constantFrom(...RESULTS)))),
  isSse: mostly(false, false, true),
  header: maybe(fc.constantFrom('cache-control', 'content-type')),
  isRequestScoped: mostly(false, false, true),
  /** Only Fastify has `inject`. */
  isInjected: mostly(false, false, true),
  url: fc.oneof(fc.constant('/'), mostly('/', '/unknown')),
});
