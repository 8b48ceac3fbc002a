import { expect } from 'chai';
import sinon from 'sinon';
import { all, any, consume, createLimiter, detach, every, forEach, group, iterate, retry, sleep, wait } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { rejection } from '../support/promises.js';

const CONTEXT = 'ctx must be a Context, got 500. Pass background if nothing can cancel it.';
const SOURCE = 'source must be an iterable, an async iterable or a stream';
const OPTIONS = 'options must be an object, got 4.';
const LIMIT = 'limit must be a whole number from 1, or Infinity, got 0.';
const ON_ERROR = 'onError must be a function, got true.';

const mistakes = {
  'sleep(ctx, ms)': [
    [() => sleep(500), TypeError, CONTEXT],
    [(ctx) => sleep(ctx, '5'), TypeError, 'ms must be a number of milliseconds, got "5".'],
    [(ctx) => sleep(ctx, NaN), RangeError, 'ms must be a number of milliseconds, got NaN.'],
  ],
  'wait(ctx, work)': [
    [() => wait(500), TypeError, CONTEXT],
    [(ctx, task) => wait(ctx, task), TypeError, 'work must be a promise, got a function.'],
  ],
  'all(ctx, tasks, options)': [
    [() => all(500), TypeError, CONTEXT],
    [(ctx, task) => all(ctx, task), TypeError, 'tasks must be an iterable of functions, got a function.'],
    [
      (ctx, task) => all(ctx, [task, Promise.resolve()]),
      TypeError,
      'each task must be a function, got [object Promise].',
    ],
    [(ctx) => all(ctx, new Set([1])), TypeError, 'each task must be a function, got 1.'],
    [(ctx, task) => all(ctx, [task], 4), TypeError, OPTIONS],
    [(ctx, task) => all(ctx, [task], { limit: 0 }), RangeError, LIMIT],
  ],
  'consume(ctx, source, handle, options)': [
    [() => consume(500), TypeError, CONTEXT],
    [(ctx, task) => consume(ctx, task, task), TypeError, `${SOURCE}, got a function.`],
    [(ctx) => consume(ctx, [1]), TypeError, 'handle must be a function, got undefined.'],
    [(ctx, task) => consume(ctx, [1], task, 4), TypeError, OPTIONS],
    [(ctx, task) => consume(ctx, [1], task, { limit: 0 }), RangeError, LIMIT],
    [(ctx, task) => consume(ctx, [1], task, { onError: true }), TypeError, ON_ERROR],
  ],
  'any(ctx, tasks)': [
    [() => any(500), TypeError, CONTEXT],
    [(ctx, task) => any(ctx, task), TypeError, 'tasks must be an iterable of functions, got a function.'],
    [(ctx, task) => any(ctx, [task, 1]), TypeError, 'each task must be a function, got 1.'],
  ],
  'group(ctx, body, options)': [
    [() => group(500), TypeError, CONTEXT],
    [(ctx) => group(ctx), TypeError, 'body must be a function, got undefined.'],
    [(ctx, task) => group(ctx, task, 4), TypeError, OPTIONS],
    [(ctx, task) => group(ctx, task, { limit: 0 }), RangeError, LIMIT],
  ],
  'forEach(ctx, source, handle, options)': [
    [() => forEach(500), TypeError, CONTEXT],
    [(ctx, task) => forEach(ctx, task, task), TypeError, `${SOURCE}, got a function.`],
    [(ctx) => forEach(ctx, [1]), TypeError, 'handle must be a function, got undefined.'],
    [(ctx, task) => forEach(ctx, [1], task, { limit: 0 }), RangeError, LIMIT],
  ],
  'retry(ctx, task, options)': [
    [() => retry(500), TypeError, CONTEXT],
    [(ctx) => retry(ctx), TypeError, 'task must be a function, got undefined.'],
    [(ctx, task) => retry(ctx, task, 4), TypeError, OPTIONS],
    [(ctx, task) => retry(ctx, task, { attempts: 0 }), RangeError, LIMIT.replace('limit', 'attempts')],
    [
      (ctx, task) => retry(ctx, task, { timeout: '1' }),
      TypeError,
      'timeout must be a number of milliseconds, got "1".',
    ],
    [(ctx, task) => retry(ctx, task, { minDelay: -1 }), RangeError, 'minDelay must not be negative, got -1.'],
    [(ctx, task) => retry(ctx, task, { maxDelay: -1 }), RangeError, 'maxDelay must not be negative, got -1.'],
    [
      (ctx, task) => retry(ctx, task, { minDelay: 2, maxDelay: 1 }),
      RangeError,
      'maxDelay must not be less than minDelay, got 1.',
    ],
    [(ctx, task) => retry(ctx, task, { retryIf: true }), TypeError, 'retryIf must be a function, got true.'],
  ],
  'limiter(ctx, task)': [
    [() => createLimiter(1)(500), TypeError, CONTEXT],
    [(ctx) => createLimiter(1)(ctx), TypeError, 'task must be a function, got undefined.'],
  ],
  'detach(ctx, name, task, options)': [
    [() => detach(500), TypeError, CONTEXT],
    [(ctx, task) => detach(ctx, task), TypeError, 'name must be a string, got a function.'],
    [(ctx) => detach(ctx, 'receipt'), TypeError, 'task must be a function, got undefined.'],
    [(ctx, task) => detach(ctx, 'receipt', task, 4), TypeError, OPTIONS],
  ],
  'every(ctx, ms, task, options)': [
    [() => every(500), TypeError, CONTEXT],
    [(ctx, task) => every(ctx, 0, task), RangeError, 'ms must be more than 0, got 0.'],
    [(ctx, task) => every(ctx, task, 5), TypeError, 'ms must be a number of milliseconds, got a function.'],
    [(ctx) => every(ctx, 5), TypeError, 'task must be a function, got undefined.'],
    [(ctx, task) => every(ctx, 5, task, 4), TypeError, OPTIONS],
    [(ctx, task) => every(ctx, 5, task, { onError: true }), TypeError, ON_ERROR],
  ],
};

describe('a wrong argument to work under a context', () => {
  for (const [call, cases] of Object.entries(mistakes)) {
    for (const [mistake, Kind, rule] of cases) {
      const expected = `${Kind.name}: ${call}: ${String(rule)}`;
      it(`starts nothing, and rejects with ${expected}`, async () => {
        const task = sinon.fake();
        const error = await rejection(mistake(checkedRoot(), task));
        expect([String(error), task.called]).to.deep.equal([expected, false]);
      });
    }
  }

  it('is thrown at once by createLimiter', () => {
    expect(() => createLimiter(0)).to.throw(RangeError, `createLimiter(limit): ${LIMIT}`);
  });

  it('is thrown at once by iterate, which is not async', () => {
    expect(() => iterate(500)).to.throw(TypeError, `iterate(ctx, source): ${CONTEXT}`);
    expect(() => iterate(checkedRoot(), null)).to.throw(TypeError, `iterate(ctx, source): ${SOURCE}, got null.`);
  });
});
