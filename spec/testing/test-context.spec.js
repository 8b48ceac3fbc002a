import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect } from 'chai';
import sinon from 'sinon';
import { all, background, createKey, snapshot } from 'stoptree';
import { assertReleased, testContext } from 'stoptree/testing';
import { tempFolder } from '../support/files.js';
import { lineOfCaller } from '../support/lines.js';
import { never } from '../support/promises.js';
import { thrown } from '../support/thrown.js';

const FILE = fileURLToPath(import.meta.url);

describe('a test root', () => {
  let root;
  const report = () => thrown(() => assertReleased(root)).message;
  beforeEach(() => {
    root = testContext({ name: 'test' });
  });

  it('is an ordinary root that takes options', () => {
    const child = root.withCancel();
    expect(snapshot(root)).to.include({ name: 'test', others: 1 });
    root.cancel();
    expect(child.err).to.equal(root.err);
  });

  it('passes once every derived context is released, and asks nothing of views or of itself', () => {
    const views = root.withValue(createKey('key'), 1).untilDrain.withoutCancel();
    const [first, second] = [root.withTimeout(0), views.withCancel()];
    first.cancel();
    expect(report()).to.match(/^1 context was never released/);
    second[Symbol.dispose]();
    assertReleased(root);
  });

  it('names each context that was never released, with its file and line', () => {
    const [, first] = [root.withCancel({ name: 'for\ngotten' }), lineOfCaller()];
    const [, second] = [root.withDeadline(0), lineOfCaller()];
    expect(report().replace(/:\d+$/gm, '').split('\n')).to.deep.equal([
      '2 contexts were never released with cancel() or `using`:',
      `  "for\\u000agotten", derived at ${FILE}:${first}`,
      `  unnamed, derived at ${FILE}:${second}`,
    ]);
  });

  const leaks = {
    'has ended by its timeout, under fake timers'() {
      const clock = sinon.useFakeTimers();
      root.withTimeout(10, { name: 'leak' });
      clock.tick(10);
    },
    'has ended with an ancestor'() {
      const parent = root.withCancel();
      parent.withCancel({ name: 'leak' });
      parent.cancel();
    },
    'was only drained': () => root.withCancel({ name: 'leak' }).drain(),
    'sits below withoutCancel': () => root.withoutCancel().withCancel({ name: 'leak' }),
    'sits below untilDrain': () => root.untilDrain.withCancel({ name: 'leak' }),
  };
  for (const [how, leak] of Object.entries(leaks)) {
    it(`finds a context that ${how}`, () => {
      leak();
      root.cancel();
      expect(report()).to.match(/^1 context was .*\n {2}"leak", derived at /);
    });
  }

  it('counts the leaks of one line instead of repeating them', () => {
    for (let count = 0; count < 1000; count++) root.withCancel();
    expect(report()).to.match(/^1000 contexts were .*\n.* ×1000$/);
  });

  it('points at the call of a function of this package that still holds a context', () => {
    const [, line] = [all(root, [never]), lineOfCaller()];
    expect(report()).to.include(`unnamed, derived at ${FILE}:${line}:`);
  });

  it('gives the line of a module with an awkward path and a query', async () => {
    const file = join(tempFolder(), 'my (copy).mjs');
    writeFileSync(file, '\nexport const leak = (ctx) => ctx.withCancel();');
    (await import(`${pathToFileURL(file).href}?reload=1`)).leak(root);
    expect(report()).to.include('my (copy).mjs:2:');
  });

  it('records lines whatever the stack trace limit, and leaves that as it was', () => {
    sinon.stub(Error, 'stackTraceLimit').value(0);
    root.withCancel();
    expect(report()).to.include(FILE);
    expect(Error.stackTraceLimit).to.equal(0);
  });

  it('still names a leak whose stack has no caller in it', async () => {
    await Promise.resolve().then(root.withCancel.bind(root));
    expect(report()).to.match(/unnamed, derived at \S/);
  });

  it('does not see the contexts of another test', () => {
    const other = testContext();
    other.withCancel();
    expect(() => assertReleased(root)).not.to.throw();
  });

  it('is all that assertReleased accepts', () => {
    for (const wrong of [undefined, background, root.withCancel()]) {
      const message = 'assertReleased(ctx): ctx must be the root that testContext returned';
      expect(() => assertReleased(wrong)).to.throw(TypeError, message);
    }
  });
});
