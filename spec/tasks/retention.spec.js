import { expect } from 'chai';
import {
  all,
  any,
  background,
  consume,
  createKey,
  createLimiter,
  detach,
  every,
  forEach,
  group,
  iterate,
  retry,
  sleep,
  step,
  wait,
} from 'stoptree';
import { survivingShare } from '../support/memory.js';
import { never, rejection } from '../support/promises.js';
import { collect } from '../support/sources.js';

const key = createKey('payload');
const forever = never();
const limiter = createLimiter(1);

const finishers = {
  sleep: (ctx) => sleep(ctx, 0),
  wait: (ctx) => wait(ctx, Promise.resolve()),
  'a wait that gave up on an endless promise'(ctx) {
    const impatient = ctx.withCancel();
    const waiting = wait(impatient, forever);
    impatient.cancel();
    return Promise.allSettled([waiting]);
  },
  all: (ctx) => all(ctx, [() => {}]),
  any: (ctx) => any(ctx, [() => {}, (own) => own.done]),
  group: (ctx) => group(ctx, (_, go) => [go(() => {}), go(() => {})], { limit: 1 }),
  forEach: (ctx) => forEach(ctx, [1], () => {}),
  retry: (ctx) => retry(ctx, () => {}, { timeout: 60_000 }),
  'a limiter': (ctx) => Promise.all([limiter(ctx, () => {}), limiter(ctx, () => {})]),
  detach: (ctx) => step(ctx, 'request', (own) => detach(own, 'receipt', () => {})),
  'iterate, to the end': (ctx) => collect(iterate(ctx, [1, 2])),
  async 'iterate, with a break'(ctx) {
    for await (const item of iterate(ctx, [1, 2])) if (item) break;
  },
  consume: (ctx) => consume(ctx, [1], () => {}),
  every: (ctx) => rejection(every(ctx, 1, () => Promise.reject(undefined))),
};

/** A value layer is held by nothing but the work that it is given to. */
async function runWithPayload(root, finish) {
  const payload = {};
  await finish(root.withValue(key, payload));
  return payload;
}

describe('a context that lives on', () => {
  for (const [name, finish] of Object.entries(finishers)) {
    it(`retains nothing of ${name}`, async () => {
      const root = background.withCancel();
      expect(await survivingShare(() => runWithPayload(root, finish))).to.be.below(0.5);
      expect(root.err).to.equal(undefined);
    });
  }
});
