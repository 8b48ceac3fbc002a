import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import sinon from 'sinon';
import { background, createKey, snapshot } from 'stoptree';
import { ModelContext } from '../support/tree-model.js';

const key = createKey('key');
const timedOut = () => ({ code: 'DEADLINE_EXCEEDED', cause: undefined });
const pick = (list, index) => list[index % list.length];

/** Does each step to the real tree and to the model, and compares the two after each, and inside each listener. */
class Run {
  pairs = [{ ctx: background, model: new ModelContext('endless') }];
  owners = [];
  listeners = [];
  controllers = [];
  errors = new Map();
  /** A listener's own throw would surface only on a microtask, outside the property. */
  failures = [];
  causes = 0;

  constructor(clock) {
    this.clock = clock;
    this.derive({ target: 0 });
  }

  ending() {
    return { code: 'CANCELLED', cause: ++this.causes };
  }

  derive({ target, ignoreDrain, ms, follows }) {
    const parent = pick(this.pairs, target);
    const model = new ModelContext(ignoreDrain ? 'ignoreDrain' : 'plain', parent.model);
    const controller = follows ? new AbortController() : undefined;
    const options = { ignoreDrain, signal: controller?.signal };
    const at = this.clock.now + (ms ?? Infinity);
    if (at < (model.deadline ?? Infinity)) {
      model.deadline = at;
      // Set just before the real one, so the model is up to date in that one's listeners.
      model.timer = this.clock.setTimeout(() => model.end(timedOut()), ms);
    }
    if (ms === 0) model.end(timedOut());
    const ctx = ms === undefined ? parent.ctx.withCancel(options) : parent.ctx.withTimeout(ms, options);
    const pair = { ctx, model, value: parent.value };
    this.pairs.push(pair);
    this.owners.push(pair);
    if (controller) this.controllers.push({ controller, model });
  }

  view({ target, kind }) {
    const { ctx, model, value } = pick(this.pairs, target);
    if (kind === 'value') this.pairs.push({ ctx: ctx.withValue(key, target), model, value: target });
    if (kind === 'untilDrain') this.pairs.push({ ctx: ctx.untilDrain, model: model.untilDrain, value });
    if (kind === 'withoutCancel')
      this.pairs.push({ ctx: ctx.withoutCancel(), model: new ModelContext('endless'), value });
  }

  drain({ target }) {
    const { ctx, model } = pick(this.owners, target);
    const ending = this.ending();
    model.drain(ending);
    ctx.drain(ending.cause);
  }

  cancel({ target }) {
    const { ctx, model } = pick(this.owners, target);
    const ending = this.ending();
    model.end(ending);
    ctx.cancel(ending.cause);
  }

  release({ target }) {
    const { ctx, model } = pick(this.owners, target);
    model.end({ code: 'CANCELLED', cause: undefined });
    ctx[Symbol.dispose]();
  }

  abort({ target }) {
    const { controller, model } = pick(this.controllers, target) ?? {};
    const ending = this.ending();
    model?.end(ending);
    controller?.abort(ending.cause);
  }

  readSignal({ target }) {
    const { ctx, model } = pick(this.pairs, target);
    assert.equal(ctx.signal.aborted, model.ended !== undefined);
    assert.equal(ctx.signal.reason, ctx.err);
  }

  listen({ target, steps }) {
    const { ctx, model } = pick(this.pairs, target);
    const listener = { model, isLate: model.ended !== undefined, isPending: true };
    const earlier = this.listeners.filter((other) => other.model === model);
    listener.unsubscribe = ctx.onDone(() => {
      try {
        assert.ok(listener.isPending && model.ended, 'called once, and only when done');
        assert.ok(!earlier.some(({ isPending }) => isPending), 'called in the order added');
        listener.isPending = false;
        this.compare();
        for (const step of steps) this.perform(step);
      } catch (error) {
        this.failures.push(error);
      }
    });
    this.listeners.push(listener);
  }

  unsubscribe({ target }) {
    const listener = pick(this.listeners, target);
    if (!listener) return;
    assert.equal(listener.unsubscribe(), listener.isPending);
    listener.isPending = false;
  }

  tick({ ms }) {
    this.clock.tick(ms);
  }

  perform(step) {
    this[step.action](step);
    this.compare();
  }

  compare() {
    for (const { ctx, model, value } of this.pairs) {
      const { ended, drained, deadline, liveDescendants } = model;
      const { err } = ctx;
      assert.deepEqual(
        [err?.code, err?.cause, ctx.draining, ctx.deadline, ctx.value(key), snapshot(ctx).others],
        [ended?.code, ended?.cause, drained !== undefined, deadline, value, liveDescendants],
      );
      assert.equal(ctx.remaining, Math.max(0, (deadline ?? Infinity) - this.clock.now));
      if (!this.errors.has(ended)) this.errors.set(ended, err);
      assert.equal(err, this.errors.get(ended));
    }
    assert.equal(new Set(this.errors.values()).size, this.errors.size);
  }

  isDue = ({ model, isPending }) => isPending && model.ended !== undefined;

  async play(steps) {
    for (const step of steps) {
      this.perform(step);
      assert.ok(!this.listeners.some((each) => this.isDue(each) && !each.isLate), 'called inside the call');
      // Listeners can add late ones in turn, as deep as steps are nested.
      for (let depth = 0; depth < 3; depth++) await Promise.resolve();
      assert.ok(!this.listeners.some(this.isDue), 'called on a microtask');
      assert.ifError(this.failures[0]);
    }
  }

  releaseAll() {
    for (const { unsubscribe } of this.listeners) unsubscribe();
    for (const { ctx, model } of this.owners) {
      ctx.cancel();
      this.clock.clearTimeout(model.timer);
    }
    assert.equal(this.clock.countTimers(), 0);
    assert.ok(this.controllers.every(({ controller }) => getEventListeners(controller.signal, 'abort').length === 0));
  }
}

const step = (action, fields) => fc.record({ action: fc.constant(action), target: fc.nat(40), ...fields });
const ms = fc.nat(30);
const rarely = fc.constantFrom(false, false, false, true);

function anyStep(depth) {
  const derive = step('derive', {
    ignoreDrain: rarely,
    follows: rarely,
    ms: fc.option(ms, { nil: undefined, freq: 2 }),
  });
  const steps = depth < 2 ? fc.array(anyStep(depth + 1), { maxLength: 3 }) : fc.constant([]);
  return fc.oneof(
    { weight: 6, arbitrary: derive },
    { weight: 5, arbitrary: step('listen', { steps }) },
    { weight: 2, arbitrary: step('view', { kind: fc.constantFrom('value', 'untilDrain', 'withoutCancel') }) },
    ...['drain', 'cancel', 'release', 'abort', 'readSignal', 'unsubscribe'].map((action) => step(action)),
    // Time passes only between calls.
    ...(depth === 0 ? [step('tick', { ms })] : []),
  );
}

describe('the tree, beside a naive model', () => {
  it('agrees on random steps, also from inside listeners', async function () {
    this.timeout(60_000);
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
    const property = fc.asyncProperty(fc.array(anyStep(0), { maxLength: 60, size: 'max' }), async (steps) => {
      clock.reset();
      const run = new Run(clock);
      await run.play(steps);
      run.releaseAll();
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
