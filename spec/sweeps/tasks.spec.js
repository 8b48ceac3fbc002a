// Each task function, with its context ended at every point. What must hold afterwards is asserted in a `finally`.
import { EventEmitter, on } from 'node:events';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import {
  all,
  any,
  consume,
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
import { cancelEverywhere } from 'stoptree/testing';
import { delay, throwing } from '../support/lifecycle.js';
import { rejection } from '../support/promises.js';
import { toWebStream } from '../support/sources.js';
import { sweeps } from '../support/sweep.js';

const JOBS = [1, 2, 3, 4];

/** Work that takes a while and gives way to its context, and knows how many of its calls are running. */
function countedWork() {
  const work = async (ctx, result) => {
    work.running++;
    try {
      await sleep(ctx, 10);
      return result;
    } finally {
      await delay(1);
      work.running--;
    }
  };
  work.running = 0;
  return work;
}

/** Each hands out the jobs of `queue`, a broker that takes nothing back once `queue.isOpen` is false. */
const SOURCES = {
  async *'a generator that holds a batch'(_, queue) {
    const batch = queue.waiting.splice(0);
    try {
      while (batch.length > 0) yield batch.shift();
    } finally {
      await delay(1);
      queue.waiting.push(...batch);
      queue.isOpen = false;
    }
  },
  async *'a generator that fetches each job'(ctx, queue) {
    try {
      while (queue.waiting.length > 0) {
        await sleep(ctx.untilDrain, 2);
        const job = queue.waiting.shift();
        await delay(3);
        yield job;
      }
    } finally {
      queue.isOpen = false;
    }
  },
  *'a plain generator'(_, queue) {
    while (queue.waiting.length > 0) yield queue.waiting.shift();
  },
  'a subscription'(_, queue) {
    let wake, isReturned;
    const iterator = {
      [Symbol.asyncIterator]: () => iterator,
      async next() {
        await Promise.race([delay(4), new Promise((resolve) => (wake = resolve))]);
        return !isReturned && queue.waiting.length > 0 ? { value: queue.waiting.shift() } : { done: true };
      },
      async return() {
        isReturned = true;
        wake?.();
        queue.isOpen = false;
        return { done: true };
      },
    };
    return iterator;
  },
};

function openQueue() {
  const queue = { waiting: [...JOBS], handled: [], isOpen: true };
  return Object.assign(queue, {
    requeue: async (job) => {
      await Promise.resolve();
      if (queue.isOpen) queue.waiting.push(job);
    },
    expectEachJobOnce: () => expect([...queue.handled, ...queue.waiting]).to.have.members(JOBS),
  });
}

describe('a sweep of', () => {
  beforeEach(() => sinon.stub(console, 'error'));
  afterEach(() => expect(console.error.args).to.eql([]));

  sweeps('sleep', () => (ctx) => sleep(ctx, 10).then(() => sleep(ctx.untilDrain, 10)));

  sweeps('wait', () => async (ctx) => {
    expect(
      await wait(
        ctx,
        delay(10).then(() => 1),
      ),
    ).to.equal(1);
    const failure = new Error('failed');
    await wait(ctx, delay(10).then(sinon.fake.throws(failure))).catch((error) => {
      if (error !== failure) throw error;
    });
  });

  sweeps('step', () => async (ctx) => {
    const work = countedWork();
    try {
      const inner = (own) => step(own, 'inner', (last) => work(last, 'done'), { timeout: 1000 });
      expect(await step(ctx, 'outer', inner)).to.equal('done');
    } finally {
      expect(work.running).to.equal(0);
    }
  });

  for (const limit of [1, 2, Infinity]) {
    sweeps(`all with a limit of ${limit}`, () => async (ctx) => {
      const work = countedWork();
      const tasks = JOBS.map((job) => (own) => work(own, job));
      try {
        expect(await all(ctx, tasks, { limit })).to.eql(JOBS);
      } finally {
        expect(work.running).to.equal(0);
      }
    });
  }

  for (const limit of [1, 2, Infinity]) {
    sweeps(`group with a limit of ${limit}`, () => async (ctx) => {
      const [work, visited] = [countedWork(), []];
      const crawl = (_, go) => {
        const visit = (page) => async (own) => {
          visited.push(await work(own, page));
          if (page < 3) for (const link of [2 * page, 2 * page + 1]) void go(visit(link));
        };
        return go(visit(1));
      };
      try {
        await group(ctx, crawl, { limit });
        expect(visited).to.have.members([1, 2, 3, 4, 5]);
      } finally {
        expect(work.running).to.equal(0);
      }
    });
  }

  sweeps('any', () => async (ctx) => {
    const work = countedWork();
    const slow = (own) => work(own).then(() => work(own, 'slow'));
    try {
      expect(await any(ctx, [throwing(new Error('down')), slow, (own) => work(own, 'quick')])).to.equal('quick');
    } finally {
      expect(work.running).to.equal(0);
    }
  });

  for (const limit of [1, 3]) {
    for (const [kind, wrap] of Object.entries({
      generator: (items) => items,
      stream: (items) => Readable.from(items),
    })) {
      sweeps(`forEach over a ${kind} with a limit of ${limit}`, () => async (ctx) => {
        const [work, handled] = [countedWork(), []];
        let isOpen = false;
        async function* jobs() {
          isOpen = true;
          try {
            for (const job of JOBS) yield await delay(2).then(() => job);
          } finally {
            await delay(1);
            isOpen = false;
          }
        }
        try {
          await forEach(ctx, wrap(jobs()), async (own, job) => handled.push(await work(own, job)), { limit });
          expect(handled).to.eql(JOBS);
        } finally {
          expect([work.running, isOpen]).to.eql([0, false]);
        }
      });
    }
  }

  const failure = new Error('failed');
  for (const [name, run] of Object.entries({
    all: (ctx, tasks) => all(ctx, tasks, { limit: 2 }),
    group: (ctx, tasks) => group(ctx, (_, go) => tasks.map(go), { limit: 2 }),
    forEach: (ctx, tasks) => forEach(ctx, tasks, (own, task) => task(own), { limit: 2 }),
    retry: (ctx, [failing]) => retry(ctx, failing, { attempts: 1 }),
    'a limiter': (ctx, [failing]) => createLimiter(1)(ctx, failing),
  })) {
    sweeps(`${name} with a failure, which is either thrown or logged`, () => async (ctx) => {
      const work = countedWork();
      const fail = sinon.fake.throws(failure);
      const failing = (own) => sleep(own, 5).then(fail);
      const error = await run(ctx, [failing, work, work]).catch((thrown) => thrown);
      const told = console.error.callCount + Number(error === failure);
      console.error.resetHistory();
      expect([told, work.running]).to.eql([fail.callCount, 0]);
      if (error !== failure) expect(error).to.be.an('error').that.equals(ctx.err);
    });
  }

  sweeps('retry', () => async (ctx) => {
    const work = countedWork();
    let charges = 0;
    const charge = async (own, attempt) => {
      expect([work.running, ctx.err]).to.eql([0, undefined]);
      if (attempt === 1) await work(own).then(() => sleep(own, 1000));
      return work(own).then(() => ++charges);
    };
    let result = 0;
    try {
      result = await retry(ctx, charge, { timeout: 50, minDelay: 20, maxDelay: 20, retryIf: () => true });
    } finally {
      expect([work.running, result]).to.eql([0, charges]);
    }
  });

  sweeps('a limiter, which other callers share', () => async (ctx) => {
    const [limiter, work, other] = [createLimiter(2), countedWork(), ctx.withoutCancel()];
    const limited = (own) => (expect(work.running).to.be.below(2), work(own));
    const results = await Promise.allSettled([ctx, other, ctx, ctx, other].map((caller) => limiter(caller, limited)));
    expect(work.running).to.equal(0);
    const places = sinon.fake(() => delay(1));
    const again = Promise.all([limiter(other, places), limiter(other, places)]);
    expect(places.callCount).to.equal(2);
    await again;
    for (const { reason } of results) if (reason) throw reason;
  });

  sweeps('detach', () => async (ctx) => {
    const work = countedWork();
    const [receipt] = await step(ctx, 'request', async (own) => {
      await work(own);
      own.throwIfDone();
      return [detach(own, 'receipt', (outliving) => work(outliving, 'sent'))];
    });
    try {
      expect(await receipt).to.equal('sent');
    } finally {
      expect(work.running).to.equal(0);
    }
  });

  sweeps('a detach that nobody awaits', () => {
    const work = countedWork();
    return (ctx) => {
      expect(work.running, 'left by the run before').to.equal(0);
      return step(ctx, 'request', (own) => void detach(own, 'receipt', work));
    };
  });

  it('a detached task fails for an assertion in it', async () => {
    const task = (ctx) => ctx.err ?? void detach(ctx, 'receipt', () => expect('sent').to.equal('lost'));
    expect((await rejection(cancelEverywhere(task))).message).to.include('failed in a task that it had detached');
    console.error.resetHistory();
  });

  sweeps('every', () => async (parent) => {
    const [ctx, work] = [parent.withCancel(), countedWork()];
    let runs = 0;
    try {
      await every(ctx, 100, (own) => work(own).then(() => ++runs === 3 && ctx.drain()));
    } finally {
      ctx.cancel();
      expect(work.running).to.equal(0);
    }
  });

  for (const [kind, open] of Object.entries(SOURCES)) {
    for (const limit of [1, 3]) {
      sweeps(`consume over ${kind}, ${limit} at a time, with requeue`, () => async (ctx) => {
        const [queue, work] = [openQueue(), countedWork()];
        const handle = async (own, job) => queue.handled.push(await work(own.untilDrain, job));
        // A generator that ends by itself has closed before `consume` can know, so its queue has to stay open.
        const requeue = kind.includes('generator') && limit > 1 ? (job) => queue.waiting.push(job) : queue.requeue;
        try {
          await consume(ctx, open(ctx, queue), handle, { limit, requeue });
        } finally {
          expect(work.running).to.equal(0);
          queue.expectEachJobOnce();
        }
      });
    }

    sweeps(`consume over ${kind}, whose handler requeues`, () => async (ctx) => {
      const queue = openQueue();
      const handle = (own, job) =>
        sleep(own, 10).then(
          () => queue.handled.push(job),
          () => queue.waiting.push(job),
        );
      await consume(ctx, open(ctx, queue), handle, { limit: 2 }).finally(queue.expectEachJobOnce);
    });
  }

  for (const [kind, convert] of Object.entries({ Node: (stream) => stream, web: toWebStream })) {
    sweeps(`consume over a ${kind} stream`, () => async (ctx) => {
      const [started, finished] = [[], []];
      async function handle(own, job) {
        started.push(job);
        await sleep(own, 10);
        finished.push(job);
      }
      const requeue = (job) => finished.push(job);
      try {
        const outcome = await consume(ctx, convert(Readable.from(JOBS)), handle, { limit: 2, requeue });
        if (outcome === 'ended') expect(started).to.eql(JOBS);
      } finally {
        expect(finished.toSorted()).to.eql(JOBS.slice(0, finished.length)).and.include.members(started);
      }
    });
  }

  sweeps('iterate over a generator that holds a batch', () => async (ctx) => {
    const queue = openQueue();
    try {
      for await (const job of iterate(ctx, SOURCES['a generator that holds a batch'](ctx, queue))) {
        queue.handled.push(job);
        await sleep(ctx, 10);
      }
    } finally {
      queue.expectEachJobOnce();
    }
  });

  sweeps('iterate over events, with a break', () => async (ctx) => {
    const emitter = new EventEmitter();
    const events = on(emitter, 'job');
    for (const job of JOBS) void delay(job).then(() => emitter.emit('job', job));
    try {
      for await (const [job] of iterate(ctx, events)) if (job === 3) break;
    } finally {
      expect(emitter.listenerCount('job')).to.equal(0);
    }
  });
});
