import { expect } from 'chai';
import { runTraced } from '../support/trace.js';

describe('trace: outgoing HTTP calls', () => {
  let origin, entries;
  before(async () => {
    ({ origin, entries } = await runTraced('calls.js'));
  });

  for (const [behaviour, name, methods] of [
    ['names a fetch by method and origin only', 'fetch', ['POST']],
    ['keeps a fetch whose body has not ended', 'fetchPart', ['GET']],
    ['drops a fetch whose body has ended', 'fetchWhole', []],
    ['drops a fetch that failed', 'fetchReset', []],
    ['drops a fetch that was aborted', 'fetchAborted', []],
    ['names a call of node:http by method and origin only', 'http', ['PUT']],
    ['keeps such a call whose body has not ended', 'httpPart', ['GET']],
    ['drops such a call whose body has ended', 'httpWhole', []],
    ['drops such a call that failed', 'httpReset', []],
    ['lists several, oldest first', 'two', ['DELETE', 'GET']],
    ["gives a call that waited for an agent's socket to the work that made it", 'agentQueued', ['GET']],
    ['does not give it to the work that freed the socket', 'agentFirst', []],
    ["does not give a call that waited in undici's pool to the work that freed the connection", 'poolFirst', []],
  ]) {
    it(behaviour, () => {
      const names = entries[name].children.map((call) => call.name);
      expect(names).to.deep.equal(methods.map((method) => `${method} ${origin}`));
    });
  }

  it('gives each its own age, which is within that of its work however long the snapshot takes', () => {
    const [early, late] = [entries.fetch.children[0], entries.two.children[1]];
    expect(late.age).to.be.below(early.age);
    expect(early.age).to.be.at.most(entries.fetch.age);
  });
});
