import { expect } from 'chai';
import { createLifecycle, snapshot, stopAll } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { never, rejection } from '../support/promises.js';

const create = (options) => (app) => createLifecycle(app.context, options);
const restart = (value) => (app) => app.service('a', never, { restart: value });

describe('a wrong argument to a lifecycle', () => {
  for (const [call, rule, Kind, attempt] of [
    ['createLifecycle', 'parent must be a Context', TypeError, () => createLifecycle({ grace: 5 })],
    ['createLifecycle', 'options must be an object', TypeError, create(5000)],
    ['createLifecycle', 'name must be a string', TypeError, create({ name: 1 })],
    ['createLifecycle', 'grace must be a number', TypeError, create({ grace: '5s' })],
    ['createLifecycle', 'drainDelay must not be negative', RangeError, create({ drainDelay: -1 })],
    ['createLifecycle', 'cleanupTimeout must be a number', RangeError, create({ cleanupTimeout: NaN })],
    ['createLifecycle', 'onEvent must be a function', TypeError, create({ onEvent: console })],
    ['service', 'name must be a string', TypeError, (app) => app.service(never)],
    ['service', 'run must be a function', TypeError, (app) => app.service('a', never())],
    ['service', 'options must be an object', TypeError, (app) => app.service('a', never, true)],
    ['service', 'restart must be a boolean or an object', TypeError, restart('always')],
    ['service', 'minDelay must be more than 0', RangeError, restart({ minDelay: 0 })],
    ['service', 'maxDelay must be more than 0', RangeError, restart({ maxDelay: 0 })],
    ['service', 'maxDelay must not be less than minDelay', RangeError, restart({ minDelay: 9, maxDelay: 8 })],
    ['service', 'maxFailures must be a whole number', RangeError, restart({ maxFailures: -1 })],
    ['session', 'run must be a function', TypeError, (app) => app.session('a')],
    ['defer', 'name must be a string', TypeError, (app) => app.defer(never)],
    ['defer', 'cleanup must be a function, a Stopper or a disposable', TypeError, (app) => app.defer('a', null)],
    ['resource', 'close must be a function', TypeError, (app) => app.resource('a', never)],
    ['stop', 'options must be an object', TypeError, (app) => app.stop(5000)],
    ['stop', 'grace must not be negative', RangeError, (app) => app.stop({ grace: -1 })],
    ['fail', 'name must be a string', TypeError, (app) => app.fail(new Error('boom'))],
    ['stopAll', 'stoppers must be an iterable', TypeError, (app) => stopAll(app)],
    ['stopAll', 'grace must be a number', TypeError, (app) => stopAll([app], { grace: '1' })],
  ]) {
    it(`is refused by ${String(call)} with "${String(rule)}", and changes nothing`, async () => {
      const app = createLifecycle(checkedRoot());
      const error = await rejection(Promise.resolve(app).then(attempt));
      expect(error).to.be.instanceOf(Kind);
      expect(error.message).to.match(new RegExp(`^${String(call)}\\(.*\\): ${String(rule)}.*, got `));
      expect([app.phase, snapshot(app.context).children]).to.eql(['running', []]);
      expect((await app.stop()).clean).to.equal(true);
    });
  }
});
