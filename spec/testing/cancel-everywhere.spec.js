import assert from 'node:assert';
import { AsyncResource } from 'node:async_hooks';
import { pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { setTimeout as nodeSleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { all, every, sleep, step, wait } from 'stoptree';
import { cancelEverywhere } from 'stoptree/testing';
import { lineOfCaller } from '../support/lines.js';
import { startProgram } from '../support/program.js';
import { never, rejection, turn } from '../support/promises.js';
import { HOWS, onFakeClock } from '../support/sweep.js';
import { afterSpec } from '../support/teardown.js';
import { unhandledDuring } from '../support/unhandled.js';

const FILE = fileURLToPath(import.meta.url);
const pointOf = ({ message }) => Number(/at point (\d+)/.exec(message)[1]);
const failure = new Error('failed');

async function awaitTimes(count) {
  for (let done = 0; done < count; done++) await Promise.resolve();
}

async function messageOfStuck(task) {
  return (await startProgram('spec/fixtures/testing/stuck.js', [task]).exited).stdout;
}

describe('cancelEverywhere', () => {
  it('ends a fresh root one continuation later each time, until a run is untouched', async () => {
    const [roots, seen] = [new Set(), []];
    const { points } = await cancelEverywhere(async (ctx) => {
      roots.add(ctx);
      const states = [ctx.draining];
      for (let round = 0; round < 3; round++) {
        await Promise.resolve();
        states.push(ctx.draining);
      }
      seen.push(states.indexOf(true));
    });
    // The last point comes after the task's last line.
    expect(seen).to.eql([0, 1, 2, 3, -1, -1]);
    expect([points, roots.size]).to.eql([5, 6]);
  });

  it('tries both ends of a wait: while the timer is pending, and once it has fired', async () => {
    const seen = new Set();
    await cancelEverywhere(async (ctx) => {
      if (ctx.err) return;
      await sleep(ctx, 1).then(
        () => ctx.err && seen.add('has slept, and is cancelled'),
        () => seen.add('interrupted'),
      );
    });
    expect([...seen]).to.eql(['interrupted', 'has slept, and is cancelled']);
  });

  it('tries the moment after a promise from outside the task has settled', async () => {
    const seen = new Set();
    const startOutside = AsyncResource.bind((onTime) => nodeSleep(2).then(onTime));
    await cancelEverywhere(async (ctx) => {
      const steps = [];
      const unsubscribe = ctx.onDone(() => seen.add(steps.join()));
      await startOutside(() => steps.push('settled'));
      steps.push('resumed');
      unsubscribe();
    });
    expect([...seen]).to.eql(['', 'settled']);
  });

  const states = {
    cancel: { code: 'CANCELLED', draining: true, remaining: Infinity },
    timeout: { code: 'DEADLINE_EXCEEDED', draining: true, remaining: 0 },
    drain: { code: undefined, draining: true, remaining: Infinity },
  };
  for (const how of HOWS) {
    it(`ends the context and all below it as a ${how} does`, async () => {
      const seen = [];
      const task = async (root) => {
        const ctx = root.withCancel();
        seen.push(ctx.deadline);
        await Promise.resolve();
        seen.push({ code: ctx.err?.code, draining: ctx.draining, remaining: ctx.remaining });
        ctx.cancel();
      };
      expect(await cancelEverywhere(task, { how, only: 1 })).to.eql({ points: 1 });
      expect(seen).to.eql([undefined, states[how]]);
    });
  }

  it("accepts the end of the context in a library's words", async () => {
    const task = (ctx) => nodeSleep(1, undefined, { signal: ctx.untilDrain.signal });
    for (const how of HOWS) expect((await cancelEverywhere(task, { how })).points).to.be.above(2);
  });

  it('allows what `wait` has given up to run on', async () => {
    const task = (ctx) =>
      wait(
        ctx,
        nodeSleep(2).then(() => awaitTimes(3)),
      );
    expect((await cancelEverywhere(task)).points).to.be.above(5);
  });

  it('leaves no hook or patch behind', async () => {
    const before = Object.getOwnPropertyDescriptor(process, 'emit');
    await cancelEverywhere(() => awaitTimes(2));
    await rejection(cancelEverywhere(() => Promise.reject(failure)));
    expect(Object.getOwnPropertyDescriptor(process, 'emit')).to.eql(before);
    expect(await unhandledDuring(() => void Promise.reject(failure))).to.eql([failure]);
  });

  describe('reports', () => {
    it('a failed assertion, with the point, the lines and the cause, and `only` repeats it', async () => {
      const lines = {};
      let runs = 0;
      async function task(ctx) {
        runs++;
        let isLocked = false;
        try {
          await sleep(ctx, 1);
          isLocked = true;
          await Promise.resolve((lines.suspended = lineOfCaller()));
          ctx.throwIfDone();
          isLocked = false;
        } finally {
          expect(isLocked, `line ${(lines.thrown = lineOfCaller())}`).to.equal(false);
        }
      }
      const error = await rejection(cancelEverywhere(task));
      expect(error.message.replace(/(:\d+):\d+$/gm, '$1').split('\n')).to.eql([
        `cancelEverywhere: cancelled at point 2, the task failed: line ${lines.thrown}: expected true to equal false`,
        `  thrown at ${FILE}:${lines.thrown}`,
        `  when its context ended, it was suspended at ${FILE}:${lines.suspended - 2}`,
        '  To run this point alone, pass { only: 2 }.',
      ]);
      expect(error.cause).to.include({ name: 'AssertionError' });
      runs = 0;
      expect((await rejection(cancelEverywhere(task, { only: 2 }))).message).to.equal(error.message);
      expect(runs).to.equal(1);
    });

    it('the line of a point that lies far into the task', async () => {
      let line;
      const error = await rejection(
        cancelEverywhere(async (ctx) => {
          await all(ctx, Array(100).fill(Date.now), { limit: 1 });
          if (ctx.err) return;
          await Promise.resolve((line = lineOfCaller()));
          if (ctx.err) throw failure;
        }),
      );
      expect(pointOf(error)).to.be.above(200);
      expect(error.message).to.include(`suspended at ${FILE}:${line}:`);
    });

    it('a failure before the start, also one that is thrown at once and is no error', async () => {
      const error = await rejection(cancelEverywhere(sinon.fake.throws(failure)));
      expect(error.message).to.include('at point 0').and.include('ended before it was called');
      const plain = await rejection(cancelEverywhere(() => Promise.reject(undefined)));
      expect(plain).to.have.own.property('cause', undefined);
    });

    it('a task that fails with its context left alone', async () => {
      const task = (ctx) => awaitTimes(2).then(() => (ctx.err ? undefined : Promise.reject(failure)));
      const error = await rejection(cancelEverywhere(task, { only: 99 }));
      expect(error.message).to.include('with its context left alone, the task failed: failed');
      expect(error.cause).to.equal(failure);
    });

    it('the timeout of another context, which is not the end of its own', async () => {
      const error = await rejection(cancelEverywhere((ctx) => step(ctx.withoutCancel(), 'x', never, { timeout: 0 })));
      expect(error.cause).to.include({ code: 'DEADLINE_EXCEEDED' });
    });

    it('an assertion that a step has replaced with the end of its context', async () => {
      sinon.stub(console, 'error');
      const task = (ctx) => step(ctx, 'checked', (own) => sleep(own, 1).finally(() => assert.ok(!own.err)));
      const error = await rejection(cancelEverywhere(task));
      expect(error.message).to.include('at point 1, the task failed while it was ending');
      expect(error.cause).to.include({ code: 'ERR_ASSERTION' });
    });

    it('a crash that `all` has replaced, but not an ordinary failure, which is logged', async () => {
      const print = sinon.stub(console, 'error');
      const endingWith = (error) => (ctx) => all(ctx, [(own) => sleep(own, 1).catch(() => Promise.reject(error))]);
      const crash = new TypeError('file is undefined');
      expect((await rejection(cancelEverywhere(endingWith(crash)))).cause).to.equal(crash);
      print.resetHistory();
      await cancelEverywhere(endingWith(failure));
      expect(print.called).to.equal(true);
    });

    it('what a task had rejected with when it left something behind', async () => {
      async function task(ctx) {
        if (ctx.err) throw new Error('too late', { cause: ctx.withCancel().err });
      }
      const { message } = await rejection(cancelEverywhere(task));
      expect(message).to.include('never released').and.include(`it had rejected with: too late\n  thrown at ${FILE}`);
    });

    it('an unhandled rejection, of which the runner hears nothing', async () => {
      let line;
      async function task(ctx) {
        const first = sleep(ctx, 1);
        const second = sleep(ctx, 1, (line = lineOfCaller()));
        await first;
        await second;
      }
      let error;
      expect(await unhandledDuring(async () => (error = await rejection(cancelEverywhere(task))))).to.eql([]);
      expect(error.message).to.include('at point 0, the task left a rejection unhandled');
      expect(error.message).to.include(`the promise was made at ${FILE}:${line}:`);
      expect(error.cause).to.include({ code: 'CANCELLED' });
    });

    it('an exception in a callback', async () => {
      const task = () => (setImmediate(sinon.fake.throws(failure)), turn());
      const error = await rejection(cancelEverywhere(task));
      expect(error.message).to.include('at point 0, the task left an exception unhandled');
      expect(error.cause).to.equal(failure);
    });

    it('a context that is not released on one path', async () => {
      let line;
      async function task(parent) {
        const ctx = parent.withCancel({ name: String((line = lineOfCaller())) });
        await sleep(ctx, 1);
        ctx.cancel();
      }
      const { message } = await rejection(cancelEverywhere(task));
      expect(message).to.include('never released').and.include(`derived at ${FILE}:${line}:`);
    });

    it('a step that still runs when the task settles', async () => {
      const slow = () => nodeSleep(1);
      const task = (ctx) => Promise.all([sleep(ctx, 5), step(ctx, 'slow', slow)]);
      const { message } = await rejection(cancelEverywhere(task));
      expect(message).to.include('at point 1').and.include(`step "slow", begun at ${FILE}`);
    });

    it('a listener that is left only by the untouched run', async () => {
      const error = await rejection(cancelEverywhere((ctx) => ctx.onDone(() => {})));
      expect(error.message).to.include('with its context left alone').and.include('a listener from onDone');
    });

    it('work that begins after the task has settled', async () => {
      const task = (ctx) => void (ctx.err && turn().then(() => step(ctx.withoutCancel(), 'afterthought', () => {})));
      const { message } = await rejection(cancelEverywhere(task));
      expect(message).to.include('at point 0, the task began more work after').and.include('"afterthought"');
    });

    it('a task that never settles, with the line where it is stuck', async () => {
      const message = await messageOfStuck('swallowsTheEnd');
      expect(message).to.include('at point 0, the task never settled').and.include('limit of 1.0 s');
      expect(message)
        .to.match(/still suspended at .*stuck\.js:8:/)
        .and.not.include('advance');
    });

    it('a loop that swallows the end of its context, and so never yields to the event loop', async () => {
      let rounds = 0;
      async function retryForEver(ctx) {
        for (;;) {
          rounds++;
          try {
            return await sleep(ctx, 1);
          } catch {
            // This is the fault.
          }
        }
      }
      const { message } = await rejection(cancelEverywhere(retryForEver));
      expect(message).to.include('never settled').and.include('limit of 100000').and.include(`suspended at ${FILE}`);
      const roundsAtReport = rounds;
      await turn();
      expect(rounds).to.equal(roundsAtReport);
    });
  });

  describe('refuses', () => {
    it('a task that waits for the end of its context', async () => {
      const message = await messageOfStuck('awaitsTheEnd');
      expect(message).to.include('the task has no end').and.include('limit of 1.0 s');
    });

    it('a task that is held up by real timers for too long', async () => {
      async function task(ctx) {
        await awaitTimes(300);
        await sleep(ctx, 1500);
        await sleep(ctx, Infinity);
      }
      const { message } = await rejection(cancelEverywhere(task));
      expect(message).to.include('the task has no end').and.include('limit of 10.0 s');
      expect(message).to.include(`still suspended at ${FILE}`).and.not.include('advance');
    });

    const endless = {
      'a loop on fake timers': (ctx) => every(ctx, 1000, () => awaitTimes(50)),
      'a loop that never yields': async (ctx) => {
        for (;;) await Promise.resolve(ctx.throwIfDone());
      },
      'a task with too many points': () => awaitTimes(20_000),
    };
    for (const [what, task] of Object.entries(endless)) {
      it(`${what}, without trying them all`, async () => {
        let runs = 0;
        const error = await rejection(cancelEverywhere((ctx) => (runs++, task(ctx)), onFakeClock()));
        expect(error).to.be.instanceOf(RangeError);
        expect(error.message).to.include('too many points: the limit is 10000');
        expect(runs).to.be.at.most(201);
      });
    }

    it('a task on fake timers that nothing moves, and says what to pass', async () => {
      expect(await messageOfStuck('sleepsOnFakeTimers')).to.include('the option `advance`');
    });

    const wrong = {
      'task must be a function': [undefined],
      'options must be an object': [never, 'drain'],
      "how must be 'cancel', 'timeout' or 'drain'": [never, { how: 'abort' }],
      'advance must be a function': [never, { advance: 1 }],
      'only must be a whole number from 0 and below 10000, got 1.5': [never, { only: 1.5 }],
      'only must be a whole number from 0 and below 10000, got "1"': [never, { only: '1' }],
      'only must be a point that the task has': [() => {}, { only: 9 }],
    };
    for (const [message, args] of Object.entries(wrong)) {
      it(`a wrong argument with: ${message}`, async () => {
        expect((await rejection(cancelEverywhere(...args))).message).to.include(message);
      });
    }
  });

  describe('with timers and I/O', () => {
    it('moves a fake clock through hours, also where everything is faked', async () => {
      const clock = sinon.useFakeTimers();
      let finished = 0;
      async function task(ctx) {
        for (let hour = 0; hour < 3; hour++) await sleep(ctx, 3_600_000);
        finished++;
      }
      const { points } = await cancelEverywhere(task, { advance: () => clock.nextAsync() });
      // The count includes the ticks that any socket of this process has queued meanwhile.
      clock.runMicrotasks();
      expect([points, clock.countTimers()]).to.eql([8, 0]);
      expect(finished).to.be.above(0);
    });

    it('waits for a real timer that takes longer than a stuck task gets', async () => {
      expect(await cancelEverywhere(() => nodeSleep(1500), { only: 1 })).to.eql({ points: 1 });
    });

    it('sweeps a real request at every point, and does not move a fake clock past its timeout', async () => {
      const server = createServer((_, response) => {
        void readFile(FILE).then(() => response.end('answer'));
      }).listen(0, '127.0.0.1');
      afterSpec(() => server.close().closeAllConnections());
      await once(server, 'listening');
      const url = `http://127.0.0.1:${server.address().port}/`;
      const ask = async (ctx) => (await fetch(url, { signal: ctx.signal })).text();
      await ask({});
      const answers = new Set();
      const task = async (ctx) => answers.add(await step(ctx, 'ask', ask, { timeout: 5000 }));
      expect((await cancelEverywhere(task, onFakeClock())).points).to.be.above(10);
      expect([...answers]).to.eql(['answer']);
    });

    it('does not blame the task for a timeout that fired while it waited for the thread pool', async () => {
      const hash = (own) => wait(own, promisify(pbkdf2)('password', 'salt', 20_000, 32, 'sha256'));
      const task = (ctx) => step(ctx, 'hash', hash, { timeout: 60_000 });
      expect((await cancelEverywhere(task, onFakeClock())).points).to.be.above(2);
    });

    it('still reports a timeout that is real', async () => {
      const task = (ctx) => step(ctx, 'slow', (own) => sleep(own, 2000), { timeout: 1000 });
      expect((await rejection(cancelEverywhere(task, onFakeClock()))).cause.code).to.equal('DEADLINE_EXCEEDED');
    });

    it('fails with what `advance` throws', async () => {
      const advance = () => Promise.reject(failure);
      expect(await rejection(cancelEverywhere((ctx) => ctx.done, { advance }))).to.equal(failure);
    });
  });

  describe('beside other tests', () => {
    const task = (ctx) => all(ctx, [(own) => sleep(own, 1), () => awaitTimes(3)]);

    it('counts the same points, and leaves them their unhandled rejections', async () => {
      const alone = await cancelEverywhere(task);
      let isOver = false;
      async function neighbour() {
        void Promise.reject(failure);
        while (!isOver) await Promise.all([awaitTimes(5), turn()]);
      }
      const unhandled = await unhandledDuring(async () => {
        const beside = [cancelEverywhere(task).finally(() => (isOver = true)), neighbour()];
        expect((await Promise.all(beside))[0]).to.eql(alone);
      });
      expect(unhandled).to.eql([failure]);
    });

    it('gives each of several sweeps its own result', async () => {
      const alone = await cancelEverywhere(task);
      const faulty = (ctx) => awaitTimes(3).then(() => void (ctx.err && Promise.reject(failure)));
      const results = await Promise.all([
        cancelEverywhere(task),
        rejection(cancelEverywhere(faulty)).then(({ cause }) => cause),
        cancelEverywhere(task),
      ]);
      expect(results).to.eql([alone, failure, alone]);
    });
  });
});
