import { PassThrough, Readable, Writable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import {
  all,
  any,
  consume,
  createLifecycle,
  createLimiter,
  every,
  forEach,
  group,
  iterate,
  retry,
  sleep,
  step,
} from 'stoptree';
import { pipeline } from 'stoptree/stream';
import { runWorker } from 'stoptree/worker';
import { checkedRoot } from '../support/context.js';
import { fakeClock } from '../support/lifecycle.js';
import { deferred, rejection, turn } from '../support/promises.js';
import { collect } from '../support/sources.js';

const failure = new Error('the last write failed');

/** A lifecycle whose `lines` are the log entries of the package that tell of a failure. */
function loggedLifecycle(options) {
  const lines = [];
  const log = (entry) => /fail/.test(entry.event) && lines.push(entry);
  return { app: createLifecycle(checkedRoot(), { log, ...options }), lines };
}

async function* sourceThatEndsWith(task, ctx) {
  try {
    yield 1;
  } finally {
    await task(ctx);
  }
}

function streamThatEndsWith(task, ctx) {
  return new Readable({ read() {}, destroy: (_, callback) => void task(ctx).catch(callback) });
}

const once = (task, ctx) =>
  (async function* () {
    yield await task(ctx);
  })();

/** By the name under which each reports the failure of `task`, below a service named 'collector'. */
const WRAPPERS = {
  step: ['collect', (ctx, task) => step(ctx, 'collect', task)],
  'nested steps': ['inner', (ctx, task) => step(ctx, 'outer', (own) => step(own, 'inner', task))],
  all: ['collector > all', (ctx, task) => all(ctx, [task])],
  any: ['collector > any', (ctx, task) => any(ctx, [task])],
  "a group's body": ['collector > group', (ctx, task) => group(ctx, task)],
  "a group's task": ['collector > group', (ctx, task) => group(ctx, (_, go) => go(task))],
  "forEach's handler": ['collector > forEach', (ctx, task) => forEach(ctx, [1], task)],
  "forEach's source": ['collector > forEach', (ctx, task) => forEach(ctx, once(task, ctx), () => {})],
  "the closing of forEach's source": [
    'collector > forEach',
    (ctx, task) => forEach(ctx, sourceThatEndsWith(task, ctx), (own) => own.done),
  ],
  "the destruction of forEach's stream": [
    'collector > forEach',
    (ctx, task) => forEach(ctx, streamThatEndsWith(task, ctx), () => {}),
  ],
  retry: ['collector > retry', (ctx, task) => retry(ctx, task)],
  'a limiter': ['collector > limiter', (ctx, task) => createLimiter(1)(ctx, task)],
  every: ['collector > every', (ctx, task) => every(ctx, 1000, task)],
  "consume's handler": ['collector > consume', (ctx, task) => consume(ctx, [1], task, { onError() {} })],
  "consume's onError": [
    'collector > consume',
    (ctx, task) => consume(ctx, [1], sinon.fake.throws('first'), { onError: () => task(ctx) }),
  ],
  "consume's source": ['collector > consume', (ctx, task) => consume(ctx, once(task, ctx), () => {})],
  "the closing of consume's source": [
    'collector > consume',
    (ctx, task) => consume(ctx, sourceThatEndsWith(task, ctx), (own) => own.done),
  ],
  "the destruction of consume's stream": [
    'collector > consume',
    (ctx, task) => consume(ctx, streamThatEndsWith(task, ctx), () => {}),
  ],
  "the destruction of iterate's stream": [
    'collector > iterate',
    (ctx, task) => collect(iterate(ctx, streamThatEndsWith(task, ctx))),
  ],
  "iterate's source": ['collector > iterate', (ctx, task) => collect(iterate(ctx, once(task, ctx)))],
  "the closing of iterate's source": [
    'collector > iterate',
    async (ctx, task) => {
      for await (const item of iterate(ctx, sourceThatEndsWith(task, ctx))) await givesWay(ctx, item);
    },
  ],
  'a stage of a pipeline': ['collector > pipeline', (ctx, task) => pipeline(ctx, new PassThrough(), () => task(ctx))],
  "the closing of a pipeline's source": [
    'collector > pipeline',
    (ctx, task) =>
      pipeline(ctx, sourceThatEndsWith(task, ctx), new Writable({ objectMode: true, highWaterMark: 1, write() {} })),
  ],
};

const failsAtTheEnd = (ctx) => ctx.done.then(() => Promise.reject(failure));
const givesWay = (ctx) => sleep(ctx, Infinity);

for (const [what, [name, wrap]] of Object.entries(WRAPPERS)) {
  describe(`an error from ${what}, once its context is done,`, () => {
    it('is logged once with the name of the work, and its caller gets ctx.err', async () => {
      const { app, lines } = loggedLifecycle();
      const ctx = app.context.withCancel({ name: 'collector' });
      const outcome = rejection(wrap(ctx, failsAtTheEnd));
      await turn();
      ctx.cancel();
      expect(await outcome).to.equal(ctx.err);
      expect(await app.stop()).to.include({ clean: true });
      expect(lines).to.have.length(1);
      expect(lines[0]).to.include({ level: 'error', event: 'late-failure', name });
      expect(lines[0].error).to.include({ message: failure.message });
    });

    it('is a failure of the stop if only a drain had ended the context', async () => {
      const { app, lines } = loggedLifecycle();
      app.service('collector', (ctx) => wrap(ctx.untilDrain, failsAtTheEnd));
      await turn();
      expect(await app.stop()).to.deep.include({ clean: false, failures: [{ name, error: failure }] });
      expect(lines.map(({ event }) => event)).to.eql(['failed']);
    });

    // No caller waits for all that a source does as it closes, and `iterate` does not wait for its source at all.
    if (!/iterate|closing|destruction/.test(what)) {
      it('goes to the caller in place of ctx.err if its outcome is unknown', async () => {
        const [{ app, lines }, unknown] = [
          loggedLifecycle(),
          Object.assign(new Error('unanswered'), { code: '08007' }),
        ];
        const ctx = app.context.withCancel();
        const outcome = rejection(wrap(ctx, (own) => own.done.then(() => Promise.reject(unknown))));
        await turn();
        ctx.cancel();
        expect(await outcome).to.equal(unknown);
        expect([(await app.stop()).clean, lines]).to.eql([true, []]);
      });
    }

    it('is not told if it is only the end of that context', async () => {
      const { app, lines } = loggedLifecycle();
      app.service('collector', (ctx) => wrap(ctx.untilDrain, givesWay));
      await turn();
      expect([(await app.stop()).clean, lines]).to.eql([true, []]);
    });
  });
}

describe('a late failure', () => {
  it('after the grace is logged, and leaves the failures of the report alone', async () => {
    const { app, lines } = loggedLifecycle({ grace: 0 });
    app.service('collector', (ctx) => step(ctx, 'collect', failsAtTheEnd));
    expect(await app.stop()).to.deep.include({ failures: [] });
    expect(lines.map(({ event }) => event)).to.eql(['late-failure']);
  });

  it('after a drain that is no part of a stop is logged, and starts none', async () => {
    const { app, lines } = loggedLifecycle();
    const ctx = app.context.withCancel();
    const outcome = rejection(step(ctx.untilDrain, 'collect', failsAtTheEnd));
    ctx.drain();
    await outcome;
    ctx.cancel();
    expect([app.phase, lines.map(({ event }) => event)]).to.eql(['running', ['late-failure']]);
    await app.stop();
  });

  it('in an inner lifecycle, or in a service that its cleanup drains, is a failure of the stop', async () => {
    const { app } = loggedLifecycle();
    const run = (name) => (ctx) => step(ctx.untilDrain, name, (own) => own.done.then(sinon.fake.throws(name)));
    createLifecycle(app.context, { name: 'mailer' }).service('sender', run('send'));
    app.service('metrics', run('flush'), { stopOn: 'cleanup' });
    expect((await app.stop()).failures.map(({ name }) => name)).to.have.members(['mailer > send', 'flush']);
  });

  it('goes to the console where there is no log, with its name as text', async () => {
    const print = sinon.stub(console, 'error');
    const clock = fakeClock();
    const outcome = rejection(step(checkedRoot(), 'two\nlines', failsAtTheEnd, { timeout: 1 }));
    clock.tick(1);
    expect((await outcome).code).to.equal('DEADLINE_EXCEEDED');
    expect(print.firstCall.args[1]).to.match(
      /^stoptree: "two\\u000alines" failed while it was ending: Error: the last/,
    );
  });

  it('of a worker goes to the caller if its outcome is unknown', async () => {
    const [ctx, { port1, port2 }] = [checkedRoot(), new MessageChannel()];
    const file = new URL('../fixtures/worker/fails-at-the-end.js', import.meta.url);
    const options = { workerData: port2, transferList: [port2], env: { ERROR_CODE: '08007' }, terminateAfter: 5000 };
    const failure = rejection(runWorker(ctx, file, options));
    await new Promise((resolve) => port1.once('message', resolve));
    ctx.cancel();
    expect(await failure).to.include({ message: 'disk full', code: '08007' });
  });

  it('of a worker is a failure of the stop after a drain', async () => {
    const { app } = loggedLifecycle();
    const { port1, port2 } = new MessageChannel();
    const options = { name: 'indexer', workerData: port2, transferList: [port2] };
    const file = new URL('../fixtures/worker/fails-at-the-end.js', import.meta.url);
    app.service('index', (ctx) => runWorker(ctx.untilDrain, file, { ...options, terminateAfter: 5000 }));
    await new Promise((resolve) => port1.once('message', resolve));
    const { failures } = await app.stop();
    expect(failures.map(({ name, error }) => `${name}: ${error.message}`)).to.eql(['worker indexer: disk full']);
  });

  it("is not told for a stream's own error, as of a client that has hung up", async () => {
    const { app, lines } = loggedLifecycle();
    const [ctx, input] = [app.context.withCancel(), new PassThrough()];
    const outcome = rejection(pipeline(ctx, input, collect));
    await turn();
    input.destroy(new Error('aborted'));
    ctx.cancel();
    await outcome;
    await app.stop();
    expect(lines).to.eql([]);
  });
});

describe('the failures after the first', () => {
  const runners = {
    all: (ctx, tasks) => all(ctx, tasks),
    consume: (ctx, tasks) => consume(ctx, tasks, (own, task) => task(own), { limit: Infinity }),
  };
  for (const [name, run] of Object.entries(runners)) {
    async function linesFor(errors) {
      const { app, lines } = loggedLifecycle();
      const gate = deferred();
      const tasks = [failure, ...errors].map((error) => () => gate.promise.then(() => Promise.reject(error)));
      const outcome = rejection(run(app.context, tasks));
      await turn();
      gate.resolve();
      expect(await outcome).to.equal(failure);
      await app.stop();
      return lines;
    }

    it(`of ${name} are logged, each message once`, async () => {
      const lines = await linesFor([failure, new Error(failure.message), new Error('other'), new Error('other')]);
      expect(lines.map((line) => [line.name, line.error.message])).to.eql([[`app > ${name}`, 'other']]);
    });

    it(`of ${name} are counted past ten`, async () => {
      const lines = await linesFor(Array.from({ length: 1000 }, (_, index) => new Error(`failure ${index}`)));
      expect(lines).to.have.length(10);
      expect(lines.at(-1)).to.include({ event: 'more-failures', count: 991 });
    });
  }
});

describe("a task that throws the drain's error", () => {
  async function lastLineWith(sibling) {
    const lines = [];
    const app = createLifecycle(checkedRoot(), { log: ({ message }) => lines.push(message) });
    app.service('collector', (ctx) => all(ctx, [(own) => sleep(own.untilDrain, Infinity), sibling]));
    await app.stop();
    return lines.at(-1);
  }

  it('keeps the stop from calling itself clean if that cancels another task', async () => {
    expect(await lastLineWith((ctx) => sleep(ctx, Infinity))).to.match(/^stopped in .*, cutting collector > all,/);
  });

  it('leaves the stop clean if the others finish', async () => {
    expect(await lastLineWith((ctx) => ctx.untilDrain.done)).to.match(/^stopped cleanly/);
  });

  it('leaves the stop clean if the others give way to the drain too', async () => {
    expect(await lastLineWith((ctx) => sleep(ctx.untilDrain, Infinity))).to.match(/^stopped cleanly/);
  });
});
