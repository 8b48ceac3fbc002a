import { setTimeout as nodeSleep } from 'node:timers/promises';
import { expect } from 'chai';
import sinon from 'sinon';
import { all, any, createLimiter, retry, sleep, step } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { delay, fakeClock, throwing } from '../support/lifecycle.js';
import { hasSettled, rejection, turn } from '../support/promises.js';
import { scriptedWork } from '../support/sources.js';

describe('retry', () => {
  const unknown = Object.assign(new Error('COMMIT was not answered'), { code: '08007' });
  let ctx, clock, times;

  function failing(_, attempt) {
    times.push(clock.now);
    throw new Error(`attempt ${attempt}`);
  }

  /** Lets the clock run, and gives the result, or the error's message. */
  async function outcomeOf(retrying) {
    const outcome = retrying.catch(({ message }) => message);
    await clock.runAllAsync();
    return outcome;
  }

  beforeEach(() => {
    [ctx, clock, times] = [checkedRoot(), fakeClock(), []];
    sinon.stub(console, 'error');
  });

  it('gives the first success, with each attempt under a context that ends with it', async () => {
    const contexts = [];
    const task = (own, attempt) => {
      contexts.push(own);
      return attempt < 3 ? failing(own, attempt) : contexts.map(({ err }) => err?.code);
    };
    expect(await outcomeOf(retry(ctx, task))).to.eql(['CANCELLED', 'CANCELLED', undefined]);
  });

  it('rejects with the last failure after three attempts, with no pause after that', async () => {
    expect(await outcomeOf(retry(ctx, failing))).to.equal('attempt 3');
    expect([times.length, clock.now, console.error.args]).to.eql([3, times[2], []]);
  });

  for (const [random, options, pauses] of [
    [0, {}, [100, 150, 300, 600, 1200, 2400, 4800, 6000, 6000]],
    [0.999999, {}, [124, 249, 499, 999, 1999, 3999, 7999, 7999, 7999]],
    [0.5, { minDelay: 8, maxDelay: 40 }, [9, 16, 32, 35, 35]],
    [0.5, { maxDelay: 10 }, [10, 10]],
    [0.5, { minDelay: 0 }, [0, 0]],
  ]) {
    it(`pauses for ${pauses.join(', ')} with ${JSON.stringify(options)} and a random ${JSON.stringify(random)}`, async () => {
      sinon.stub(Math, 'random').returns(random);
      await outcomeOf(retry(ctx, failing, { ...options, attempts: pauses.length + 1 }));
      expect(times.slice(1).map((time, index) => time - times[index])).to.eql(pauses);
    });
  }

  it('lets the event loop turn between endless attempts that have no pause', async () => {
    setTimeout(() => ctx.cancel('a timer fired'), 0);
    expect(await outcomeOf(retry(ctx, failing, { attempts: Infinity, minDelay: 0 }))).to.include('a timer fired');
  });

  for (const answer of [(value) => value, (value) => Promise.resolve(value)]) {
    it(`asks retryIf, and stops when it says ${String(answer(false))}`, async () => {
      const retryIf = sinon.fake((_, attempt) => answer(attempt < 2));
      expect(await outcomeOf(retry(ctx, failing, { attempts: 9, retryIf }))).to.equal('attempt 2');
      expect(retryIf.args.map(([{ message }, attempt]) => `${message}, ${attempt}`)).to.eql([
        'attempt 1, 1',
        'attempt 2, 2',
      ]);
    });
  }

  it('rejects with the last failure at once when the next pause would outlast the deadline', async () => {
    const timed = ctx.withTimeout(240);
    const ended = rejection(retry(timed, failing, { attempts: 9 })).then((error) => [error.message, clock.now]);
    await clock.runAllAsync();
    expect(await ended).to.eql(['attempt 2', times[1]]);
    timed.cancel();
  });

  it("takes an attempt's own timeout for a failure", async () => {
    const hanging = (own, attempt) => (attempt < 3 ? sleep(own, 1e6) : 'at last');
    expect(await outcomeOf(retry(ctx, hanging, { timeout: 50 }))).to.equal('at last');
    expect(await outcomeOf(retry(ctx, hanging, { timeout: 50, attempts: 2 }))).to.equal(
      'context "attempt 2" timed out',
    );
  });

  it('waits for an attempt that ignores its timeout, and takes its own result or failure', async () => {
    const slow = (own, attempt) => delay(5000).then(() => (attempt === 1 ? failing(own, attempt) : 'late'));
    const retryIf = sinon.fake.returns(true);
    expect(await outcomeOf(retry(ctx, slow, { timeout: 50, retryIf }))).to.equal('late');
    expect(retryIf.args.map(([{ message }]) => message)).to.eql(['attempt 1']);
  });

  it('ends a pause on a cancel, and starts nothing more', async () => {
    const result = rejection(retry(ctx, failing));
    await turn();
    ctx.cancel();
    expect([await result, await rejection(retry(ctx, failing))]).to.eql([ctx.err, ctx.err]);
    expect([times.length, clock.countTimers()]).to.eql([1, 0]);
  });

  it('waits for the attempt on a cancel, and returns its success', async () => {
    const work = scriptedWork();
    const result = retry(ctx, work);
    ctx.cancel();
    expect(await hasSettled(result)).to.equal(false);
    work.calls[0].resolve('charged');
    expect(await result).to.equal('charged');
  });

  it("goes on during a drain, also after the task's own abort, but not after the drain's error", async () => {
    ctx.drain();
    const aborted = (own, attempt) => (attempt < 3 ? AbortSignal.abort().throwIfAborted() : 'done');
    expect(await outcomeOf(retry(ctx, aborted))).to.equal('done');
    const givingWay = sinon.fake((own) => nodeSleep(1, undefined, { signal: own.untilDrain.signal }));
    await outcomeOf(retry(ctx, givingWay));
    expect(givingWay.callCount).to.equal(1);
  });

  describe('after a statement of unknown outcome', () => {
    const afterEnd = (own) => own.done.then(throwing(unknown));

    for (const [how, task] of Object.entries({
      'as it is': throwing(unknown),
      'as a cause': throwing(new Error('the charge failed', { cause: unknown })),
      "after the attempt's timeout": afterEnd,
      'through a step': (own) => step(own, 'charge', afterEnd),
      'through all': (own) => all(own, [afterEnd]),
      "through all, after another task's failure": (own) => all(own, [afterEnd, throwing(new Error('503'))]),
      'through any': (own) => any(own, [throwing('down'), throwing(unknown)]),
      'through a limiter': (own) => createLimiter(1)(own, afterEnd),
    })) {
      it(`does not try again, when that comes ${how}`, async () => {
        const counted = sinon.fake(task);
        const result = rejection(retry(ctx, counted, { timeout: 50 }));
        await clock.runAllAsync();
        const error = await result;
        expect([error, error.cause]).to.include(unknown);
        expect(counted.callCount).to.equal(1);
      });
    }

    it('tries again if retryIf says so', async () => {
      const task = sinon.fake.throws(unknown);
      await outcomeOf(retry(ctx, task, { retryIf: () => true }));
      expect(task.callCount).to.equal(3);
    });

    it('rejects with that whatever ends the later attempts, unless one succeeds', async () => {
      const after = (later) => (own, attempt) => (attempt === 1 ? Promise.reject(unknown) : later(own));
      const options = { retryIf: () => true };
      expect(
        await outcomeOf(
          retry(
            ctx,
            after(() => 'stored'),
            options,
          ),
        ),
      ).to.equal('stored');
      expect(await outcomeOf(retry(ctx, after(throwing(new Error('503'))), options))).to.equal(unknown.message);
      const pausing = rejection(
        retry(
          ctx,
          after(() => 'never'),
          options,
        ),
      );
      await clock.tickAsync(1);
      ctx.cancel();
      expect(await pausing).to.equal(unknown);
    });

    it('rejects with that also after a cancel, since ctx.err would say that nothing was stored', async () => {
      const result = rejection(retry(ctx, afterEnd));
      ctx.cancel();
      expect(await result).to.equal(unknown);
    });
  });
});
