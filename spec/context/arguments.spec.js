import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, endedBy, formatSnapshot, snapshot } from 'stoptree';
import { thrown } from '../support/thrown.js';

const TIME = 'withTimeout(ms): ms must be a number of milliseconds';
const DATE = 'withDeadline(at): at must be a valid Date or a number of milliseconds';
const SIGNAL = 'withCancel(options): signal must be an AbortSignal or an array of them';
const LIMIT = 'snapshot(ctx, options): limit must be a whole number from 1, or Infinity';
const ADVICE = 'Pass background if nothing can cancel it.';

const mistakes = [
  [(ctx) => ctx.withTimeout(NaN), `RangeError: ${TIME}, got NaN.`],
  [(ctx) => ctx.withTimeout('500'), `TypeError: ${TIME}, got "500".`],
  [(ctx) => ctx.withTimeout(), `TypeError: ${TIME}, got undefined.`],
  [(ctx) => ctx.withTimeout(() => 5), `TypeError: ${TIME}, got a function.`],
  [(ctx) => ctx.withDeadline(new Date('soon')), `RangeError: ${DATE}, got NaN.`],
  [(ctx) => ctx.withDeadline('2030-01-01'), `TypeError: ${DATE}, got "2030-01-01".`],
  [(ctx) => ctx.withDeadline(null), `TypeError: ${DATE}, got null.`],
  [(ctx) => ctx.withCancel('job'), 'TypeError: withCancel(options): options must be an object, got "job".'],
  [(ctx) => ctx.withTimeout(5, null), 'TypeError: withTimeout(ms): options must be an object, got null.'],
  [
    (ctx, signal) => ctx.withCancel({ signal, name: 7 }),
    'TypeError: withCancel(options): name must be a string, got 7.',
  ],
  [
    (ctx) => ctx.withCancel({ ignoreDrain: 1 }),
    'TypeError: withCancel(options): ignoreDrain must be a boolean, got 1.',
  ],
  [(ctx) => ctx.withCancel({ signal: new AbortController() }), `TypeError: ${SIGNAL}, got [object AbortController].`],
  [(ctx) => ctx.withCancel({ signal: new EventTarget() }), `TypeError: ${SIGNAL}, got [object EventTarget].`],
  [(ctx, signal) => ctx.withCancel({ signal: [signal, null] }), `TypeError: ${SIGNAL}, got null.`],
  [(ctx) => ctx.onDone(), 'TypeError: onDone(listener): listener must be a function, got undefined.'],
  [(ctx) => ctx.value('user'), 'TypeError: value(key): key must come from createKey, got "user".'],
  [(ctx) => ctx.value(), 'TypeError: value(key): key must come from createKey, got undefined.'],
  [
    (ctx) => ctx.withValue({}, 1),
    'TypeError: withValue(key, value): key must come from createKey, got [object Object].',
  ],
  [() => createKey(), 'TypeError: createKey(name): name must be a string, got undefined.'],
  [() => endedBy(new Error('boom')), `TypeError: endedBy(ctx, error): ctx must be a Context, got boom. ${ADVICE}`],
  [() => snapshot(), `TypeError: snapshot(ctx, options): ctx must be a Context, got undefined. ${ADVICE}`],
  [(ctx) => snapshot(ctx, 5), 'TypeError: snapshot(ctx, options): options must be an object, got 5.'],
  [(ctx) => snapshot(ctx, { limit: 0 }), `RangeError: ${LIMIT}, got 0.`],
  [(ctx) => snapshot(ctx, { limit: 1.5 }), `RangeError: ${LIMIT}, got 1.5.`],
  [(ctx) => snapshot(ctx, { limit: NaN }), `RangeError: ${LIMIT}, got NaN.`],
  [(ctx) => snapshot(ctx, { limit: '5' }), `TypeError: ${LIMIT}, got "5".`],
  [() => formatSnapshot(), 'TypeError: formatSnapshot(tree): tree must come from snapshot(ctx), got undefined.'],
  [formatSnapshot, 'TypeError: formatSnapshot(tree): tree must come from snapshot(ctx), got [object Object].'],
];

describe('a wrong argument to the tree', () => {
  for (const [mistake, expected] of mistakes) {
    it(`changes nothing, and throws ${String(expected)}`, () => {
      const clock = sinon.useFakeTimers();
      const ctx = background.withCancel();
      const { signal } = new AbortController();
      expect(String(thrown(() => mistake(ctx, signal)))).to.equal(expected);
      expect(snapshot(ctx)).to.deep.equal({ name: 'context', state: 'active', children: [], others: 0 });
      expect([clock.countTimers(), getEventListeners(signal, 'abort').length]).to.deep.equal([0, 0]);
    });
  }
});
