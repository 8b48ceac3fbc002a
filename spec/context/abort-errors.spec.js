// The rules of `endedBy`, on errors of each shape. peer-errors.spec.js has those of real libraries.
import { expect } from 'chai';
import { background, endedBy } from 'stoptree';

const ofClass = (name, ...args) => new { [name]: class extends Error {} }[name](...args);
const having = (fields, ...args) => Object.assign(new Error(...args), fields);

function ended(how) {
  const ctx = how === 'timeout' ? background.withTimeout(0) : background.withCancel();
  if (how !== 'timeout') ctx[how]();
  return ctx;
}

function circle() {
  const errors = Array.from({ length: 41 }, () => new AggregateError([], 'same'));
  for (const error of errors) Object.assign(error, { cause: errors[0], errors });
  return errors[0];
}

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

/** By the endings at which they count. Each is given the error of the context. */
const ERRORS = {
  'drain, cancel and timeout': {
    'a class that is an abort': () => ofClass('APIUserAbortError'),
    'a name that is a cancellation': () => having({ name: 'RequestCancelledError' }),
    'a code that is an abort': () => having({ code: 'UND_ERR_ABORTED' }),
    'a numeric code, with the reason in its text': (end) => having({ code: -32001 }, `RPC error: ${String(end)}`),
    'an error that repeats the end which it holds': (end) => having({ errorResponse: end }, end.message),
  },
  'cancel and timeout': {
    'a chain of causes': (end) => new Error('no cart', { cause: new TypeError('fetch failed', { cause: end }) }),
    'a chain that leads to an abort': () => new Error('no answer', { cause: ofClass('APIUserAbortError') }),
    'an AggregateError of ends': (end) => new AggregateError([end, ofClass('AbortError'), end]),
    "PostgreSQL's query_canceled": () => having({ code: '57014' }),
    'an HTTP body that was cut short': () => having({ code: 'ECONNRESET' }, 'aborted'),
    'a stream that was destroyed': () => having({ code: 'ERR_STREAM_PREMATURE_CLOSE' }),
    "gRPC's CANCELLED": () => having({ code: 1, metadata: {} }),
  },
  timeout: {
    "a library's timeout": () => ofClass('MongoOperationTimeoutError', 'Timed out'),
    'an error that repeats one': () => having({ errorResponse: ofClass('TimeoutError', 'late') }, 'late'),
    "gRPC's DEADLINE_EXCEEDED": () => having({ code: 4, metadata: {} }),
  },
  nothing: {
    'an ordinary error': () => new Error('aborted: the request was cancelled, and timed out'),
    "a cancellation in the program's own subject": () => ofClass('OrderCancelledError'),
    'a code of that kind': () => having({ code: 'ORDER_CANCELLED' }),
    'a transaction that the database gave up': () => ofClass('TransactionCanceledException'),
    'another name for that': () => ofClass('TransactionAbortError'),
    "gRPC's ABORTED": () => having({ code: 'ABORTED' }),
    "the network's own failures": () =>
      new AggregateError(['ETIMEDOUT', 'ECONNABORTED', 'ECONNRESET'].map((code) => having({ code }))),
    'an exit code of 1': () => having({ code: 1 }),
    'an error with a code of its own, whatever its cause': (end) =>
      having({ code: '08007' }, 'unknown', { cause: end }),
    'an AggregateError with one real failure': (end) => new AggregateError([end, new Error('disk full')]),
    'a failed assertion about the end': (end) => having({ code: 'ERR_ASSERTION', actual: end }, `got ${String(end)}`),
    'the timeout of another signal': () => new DOMException('late', 'TimeoutError'),
    'a chain that leads to the timeout of another context': () => new Error('x', { cause: ended('timeout').err }),
    'errors that refer to each other': circle,
    'a value that throws when it is looked at': revoked,
  },
};

describe('endedBy counts', () => {
  for (const [endings, errors] of Object.entries(ERRORS)) {
    for (const [what, make] of Object.entries(errors)) {
      it(`${what} for ${endings}`, () => {
        const counted = ['drain', 'cancel', 'timeout'].filter((how) => {
          const ctx = ended(how);
          const error = make(ctx.untilDrain.err);
          expect(endedBy(background.withCancel(), error)).to.equal(false);
          return endedBy(ctx, error);
        });
        expect(counted).to.eql(endings.match(/drain|cancel|timeout/g) ?? []);
      });
    }
  }
});
