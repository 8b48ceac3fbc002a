import { expect } from 'chai';
import { consume, createLifecycle, endedBy, every, sleep, step, stopAll } from 'stoptree';
import { delay } from '../support/lifecycle.js';
import { sweeps } from '../support/sweep.js';

const QUIET = { onEvent() {} };

describe('a sweep of a lifecycle', () => {
  sweeps('with a resource, which is closed if it was opened, and after all work', () => async (ctx) => {
    const app = createLifecycle(ctx, QUIET);
    const log = [];
    const open = (own) => sleep(own, 5).then(() => log.push('opened'));
    const use = (own) => sleep(own, 5).finally(() => delay(1).then(() => log.push('used')));
    try {
      await app.resource('pool', open, () => delay(1).then(() => log.push('closed')));
      await app.session('job', (own) => step(own, 'use', use));
    } catch (error) {
      // A drain that finds the lifecycle idle lets it stop, and its own context is done from then on.
      if (!endedBy(app.context, error)) throw error;
    } finally {
      const { failures, abandoned } = await app.stop();
      expect([failures, abandoned]).to.eql([[], []]);
      expect(log.join()).to.be.oneOf(['', 'opened,closed', 'opened,used,closed']);
    }
  });

  sweeps('with services, which is clean exactly if it cut no job', () => async (ctx) => {
    const app = createLifecycle(ctx, QUIET);
    const [log, jobs] = [[], { started: 0, finished: 0 }];
    async function handle(own) {
      jobs.started++;
      await sleep(own, 7);
      jobs.finished++;
    }
    app.defer('last', () => log.push('cleaned up'));
    if (!ctx.draining) {
      app.service('support', (own) => own.untilDrain.done.then(() => log.push('support')), { stopOn: 'cleanup' });
      app.service('beat', (own) => every(own, 5, handle), { restart: true });
      app.service('queue', (own) => consume(own, [1, 2], handle), { restart: { minDelay: 1 } });
      await delay(20);
    }
    const { clean, failures, abandoned } = await app.stop();
    expect([failures, abandoned, log.at(-1)]).to.eql([[], [], 'cleaned up']);
    if (jobs.started > jobs.finished) expect(clean).to.equal(false);
    if (!ctx.err) expect([clean, jobs.finished]).to.eql([true, jobs.started]);
  });

  sweeps('below another, whose cleanups come after its own', () => async (ctx) => {
    const log = [];
    const outer = createLifecycle(ctx, QUIET);
    const inner = createLifecycle(outer.context, QUIET);
    outer.defer('outer', () => log.push('outer'));
    inner.defer('inner', () => delay(1).then(() => log.push('inner')));
    try {
      await inner.session('job', (own) => sleep(own, 5));
    } finally {
      await stopAll([outer]).catch(() => {});
      await inner.stopped;
      expect(log).to.eql(['inner', 'outer']);
    }
  });
});
