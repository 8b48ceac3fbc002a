// Each would overflow the stack or never finish if its cost grew faster than the count. The benchmarks have the times.
import { expect } from 'chai';
import { any, background, createLimiter, forEach, group, retry } from 'stoptree';
import { MEGABYTE, retainedBy } from '../support/memory.js';
import { deferred, never } from '../support/promises.js';

const COUNT = 100_000;

describe(`${COUNT} tasks`, () => {
  let ran;
  const task = () => void ran++;
  const repeat = (make) => Array.from({ length: COUNT }, make);
  const chainThrough = (start) => () => void (++ran < COUNT && start(chainThrough(start)));

  beforeEach(() => (ran = 0));

  for (const [title, run] of Object.entries({
    'wait in a group': () => group(background, (_, go) => repeat(() => go(task)), { limit: 2 }),
    'start each other in a group': () => group(background, (_, go) => go(chainThrough(go))),
    'compete in any': () =>
      any(
        background,
        repeat(() => task),
      ),
    'are attempts of retry': () =>
      retry(background, () => ++ran === COUNT || Promise.reject(ran), { attempts: COUNT, minDelay: 0 }),
    'wait for a limiter'() {
      const limiter = createLimiter(2);
      return Promise.all(repeat(() => limiter(background, task)));
    },
  })) {
    it(title, async () => {
      await run();
      expect(ran).to.equal(COUNT);
    });
  }

  it("leave a limiter's queue, which keeps nothing of them", async () => {
    const limiter = createLimiter(1);
    void limiter(background, never);
    const leave = async () => {
      const contexts = repeat(() => background.withCancel());
      const results = contexts.map((ctx) => limiter(ctx, task).catch(() => 'left'));
      for (const ctx of contexts.reverse()) ctx.cancel();
      expect([new Set(await Promise.all(results)), ran]).to.eql([new Set(['left']), 0]);
    };
    expect(await retainedBy(leave)).to.be.below(2 * MEGABYTE);
  });

  for (const [name, run] of Object.entries({
    forEach: (items, handle) => forEach(background, items, handle, { limit: 4 }),
    group: (items, handle) =>
      group(background, async (_, go) => {
        for (const item of items) await Promise.race([go((own) => handle(own, item)), Promise.resolve()]);
      }),
  })) {
    it(`pass through ${name} beside a slow one, and it keeps none that has ended`, async () => {
      const [slow, last] = [deferred(), deferred()];
      function* items() {
        for (let index = 0; index <= COUNT; index++) yield { index };
      }
      const handle = (_, { index }) => (index === 0 ? slow.promise : index === COUNT && last.resolve());
      let result = Promise.resolve();
      expect(await retainedBy(() => ((result = run(items(), handle)), last.promise))).to.be.below(2 * MEGABYTE);
      slow.resolve();
      await result;
    });
  }
});
