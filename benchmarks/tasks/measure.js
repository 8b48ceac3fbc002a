import pLimit from 'p-limit';
import pRetry from 'p-retry';
import { all, any, background, createLimiter, forEach, group, retry } from 'stoptree';
import { sample } from '../support/sample.js';

const LIMIT = 10;
const QUEUE = 1000;

const root = background.withCancel();
const failure = new Error('try again');
let done = 0;

// eslint-disable-next-line @typescript-eslint/require-await -- Real tasks give a promise.
const task = async () => void done++;
const thirdTime = (attempt) => (attempt < 3 ? Promise.reject(failure) : task());
const repeat = (count, make) => Array.from({ length: count }, make);

async function oneByOne(count, call) {
  for (let index = 0; index < count; index++) await call();
}

function inQueues(count, call) {
  return oneByOne(count / QUEUE, () => Promise.all(repeat(QUEUE, call)));
}

const [limiter, limit] = [createLimiter(LIMIT), pLimit(LIMIT)];

/** Each runs `count` tasks to their success. The peers get no signal, which would only slow them. */
const workloads = {
  'free stoptree': (count) => oneByOne(count, () => limiter(root, task)),
  'free peer': (count) => oneByOne(count, () => limit(task)),
  'queued stoptree': (count) => inQueues(count, () => limiter(root, task)),
  'queued peer': (count) => inQueues(count, () => limit(task)),
  'first stoptree': (count) => oneByOne(count, () => retry(root, task)),
  'first peer': (count) => oneByOne(count, () => pRetry(task)),
  'third stoptree': (count) => oneByOne(count, () => retry(root, (_, attempt) => thirdTime(attempt), { minDelay: 0 })),
  'third peer': (count) => oneByOne(count, () => pRetry(thirdTime, { minTimeout: 0 })),
};

/** Each puts `count` tasks through one call, or through one limiter. */
const crowds = {
  all: (count) => all(root, new Array(count).fill(task)),
  any: (count) => any(root, new Array(count).fill(task)),
  group: (count) => group(root, (_, go) => void repeat(count, () => void go(task)), { limit: LIMIT }),
  forEach: (count) => forEach(root, new Array(count).keys(), task, { limit: LIMIT }),
  retry: (count) => retry(root, () => ++done === count || Promise.reject(failure), { attempts: count, minDelay: 0 }),
  limiter: (count) => Promise.all(repeat(count, () => limiter(root, task))),
  async leaving(count) {
    const [callers, full] = [repeat(count, () => root.withCancel()), createLimiter(1)];
    void full(root, () => new Promise(() => {}));
    const left = callers.map((ctx) => full(ctx, task).catch(task));
    for (const ctx of callers.reverse()) ctx.cancel();
    await Promise.all(left);
  },
};

function timed(run) {
  return async (count, stopwatch) => {
    done = 0;
    stopwatch.start();
    await run(count);
    stopwatch.stop();
    return done;
  };
}

const [name, size] = process.argv.slice(2);
const samples = size
  ? sample(timed(crowds[name]), { count: Number(size), isFixed: true })
  : sample(timed(workloads[name]));
console.log(JSON.stringify(await samples));
