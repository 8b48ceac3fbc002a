const refuse = () => {
  throw new Error('examined');
};

function revoked(target) {
  const { proxy, revoke } = Proxy.revocable(target, {});
  revoke();
  return proxy;
}

/** Errors of which each has all the others as its members, and the first as its cause. */
export function entangled(count, fields = {}) {
  const errors = Array.from({ length: count }, (_, row) => Object.assign(new AggregateError([], `row ${row}`), fields));
  for (const error of errors) Object.assign(error, { errors, cause: errors[0] });
  return errors[0];
}

const FIELDS = ['name', 'message', 'stack', 'code', 'cause', 'errors', 'signal', 'syscall', 'config', 'constructor'];

/** What can be thrown, and is hard to examine or to print. */
export const ODD_VALUES = {
  'a revoked proxy': () => revoked({}),
  'a revoked function': () => revoked(() => {}),
  'a proxy that refuses everything': () => new Proxy(new Error('hidden'), new Proxy({}, { get: () => refuse })),
  'an error whose getters throw': () => {
    const getters = Object.fromEntries(FIELDS.map((field) => [field, { get: refuse, enumerable: true }]));
    return Object.create(AggregateError.prototype, getters);
  },
  'an abort whose parts are revoked': () => {
    const [cause, errors, config] = [{}, [], {}].map(revoked);
    return Object.assign(new AggregateError([]), { name: 'AbortError', cause, errors, config });
  },
  'an error of symbols': () => Object.assign(new Error(), Object.fromEntries(FIELDS.map((field) => [field, Symbol()]))),
  'an object with no prototype': () => Object.create(null),
  'a symbol': () => Symbol('thrown'),
  'errors that refer to each other': () => entangled(300),
  'a very long chain of causes': () =>
    Array.from({ length: 20_000 }).reduce((cause) => new Error('link', { cause }), 0),
  'data that doubles at each level': () =>
    Array.from({ length: 60 }).reduce((inner) => ({ left: inner, right: inner }), 0),
  'a huge message': () => new Error('\x1b'.repeat(5_000_000)),
};
