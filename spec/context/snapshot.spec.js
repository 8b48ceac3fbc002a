import { format } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createKey, formatSnapshot, snapshot } from 'stoptree';

const namesIn = ({ children }) => children.map(({ name }) => name);

describe('snapshots', () => {
  let clock, root;
  beforeEach(() => {
    clock = sinon.useFakeTimers();
    clock.tick(5000);
    root = background.withCancel({ name: 'app' });
  });

  describe('snapshot', () => {
    it('gives the live subtree as plain data, without values', () => {
      clock.tick(10);
      const request = root.withValue(createKey('token'), 'secret').withTimeout(100, { name: 'request' });
      request.withCancel().withCancel();
      root.withCancel({ name: 'released' }).cancel();
      request.drain();
      clock.tick(30);
      const child = { name: 'request', state: 'draining', age: 30, remaining: 70, children: [], others: 2 };
      const expected = { name: 'app', state: 'active', age: 40, children: [child], others: 0 };
      expect(snapshot(root)).to.deep.equal(expected);
      expect(JSON.parse(JSON.stringify(snapshot(root)))).to.deep.equal(expected);
    });

    it('folds unnamed contexts into their parent, and lists the oldest first', () => {
      root.withCancel().withCancel({ name: 'old' });
      clock.tick(1);
      root.withCancel({ name: 'middle' });
      clock.tick(1);
      root.untilDrain.withCancel({ name: 'young' });
      expect(namesIn(snapshot(root))).to.deep.equal(['old', 'middle', 'young']);
      expect(snapshot(root).others).to.equal(1);
    });

    it('shows a done context with no children, and an unnamed one with no age', () => {
      const ctx = root.withCancel();
      ctx.withCancel({ name: 'child' });
      ctx.cancel();
      expect(snapshot(ctx)).to.deep.equal({ name: 'context', state: 'done', children: [], others: 0 });
    });

    it('holds 200 entries by default, the root among them, and counts the rest', () => {
      for (let count = 0; count < 250; count++) root.withCancel({ name: 'request' });
      const sizes = [undefined, {}, { limit: 1 }, { limit: Infinity }]
        .map((options) => snapshot(root, options))
        .map(({ children, others }) => `${children.length} + ${others}`);
      expect(sizes).to.deep.equal(['199 + 51', '199 + 51', '0 + 250', '250 + 0']);
    });

    it('drops the deepest entries first, so that a busy branch hides no other', () => {
      const busy = root.withCancel({ name: 'busy' });
      for (const name of 'abc') busy.withCancel({ name }).withCancel();
      root.withCancel({ name: 'quiet' });
      const tree = snapshot(root, { limit: 4 });
      expect([namesIn(tree), namesIn(tree.children[0])]).to.deep.equal([['busy', 'quiet'], ['a']]);
      expect(tree.children[0].others).to.equal(4);
    });
  });

  describe('formatSnapshot', () => {
    it('indents the tree, and gives siblings of one name and state one line', () => {
      const http = root.withCancel({ name: 'http' });
      for (let count = 0; count < 3; count++) {
        const request = http.withTimeout(2000, { name: 'GET /' });
        request.withCancel();
        request.withCancel({ name: 'query' });
        clock.tick(500);
      }
      http.withCancel({ name: 'GET /' }).drain();
      clock.tick(0.25);
      root.withTimeout(1000, { name: 'jobs' });
      expect(formatSnapshot(snapshot(root)).split('\n')).to.deep.equal([
        'app (active, 1.5 s old)',
        '  http (active, 1.5 s old)',
        '    GET / ×3 (active, 1.5 s old, 500 ms left, +3 more)',
        '      query ×3 (active, 1.5 s old, 500 ms left)',
        '    GET / (draining, 0 ms old)',
        '  jobs (active, 0 ms old, 1.0 s left)',
      ]);
    });

    it('escapes control characters in names', () => {
      const ctx = root.withCancel({ name: 'a\r\n\u001b[0m' });
      expect(formatSnapshot(snapshot(ctx))).to.equal('a\\u000d\\u000a\\u001b[0m (active, 0 ms old)');
    });

    it('stops indenting a deep chain at 80 columns', () => {
      for (let ctx = root, depth = 0; depth < 60; depth++) ctx = ctx.withCancel({ name: 'link' });
      expect(formatSnapshot(snapshot(root)).split('\n').at(-1).indexOf('link')).to.equal(80);
    });

    it('is what console.log prints for a context', () => {
      root.withCancel({ name: 'child' });
      expect(format(root)).to.equal('app (active, 0 ms old)\n  child (active, 0 ms old)');
      expect(format(background)).to.equal('background (active)');
    });
  });
});
