import { format } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createLifecycle } from 'stoptree';

/** The lines that reach the console for a failure, after its heading. */
async function logged(error) {
  const write = sinon.stub(console, 'error');
  const app = createLifecycle(background);
  app.fail('job', error);
  await app.stopped;
  write.restore();
  return format(...write.firstCall.args)
    .replace(/^stoptree: "job" failed: /, '')
    .split('\n');
}

function withFrames(error, ...frames) {
  return Object.assign(error, { stack: [String(error), ...frames].join('\n') });
}

describe('a failure on the console', () => {
  it('has its frames, and its causes and inner errors indented below', async () => {
    const inner = withFrames(new RangeError('inner', { cause: 'text' }), '    at inner (b.js:1:1)');
    const outer = withFrames(new AggregateError([inner], '100%s', { cause: 404 }), '    at outer (a.js:1:1)');
    expect(await logged(outer)).to.deep.equal([
      'AggregateError: 100%s',
      '    at outer (a.js:1:1)',
      '  caused by 404',
      '  caused by RangeError: inner',
      '      at inner (b.js:1:1)',
      '    caused by text',
    ]);
  });

  it('keeps a message that quotes a client on one line, where it cannot pose as a frame', async () => {
    const error = withFrames(new Error('bad\n    at forged (x.js:1:1)'), '    at real (a.js:1:1)', 'seen at noon');
    expect(await logged(error)).to.deep.equal(['Error: bad\\u000a    at forged (x.js:1:1)', '    at real (a.js:1:1)']);
  });

  it('keeps its frames when its message was changed later', async () => {
    const error = withFrames(new Error('old'), '    at real (a.js:1:1)');
    error.message = 'a new and much longer message';
    expect(await logged(error)).to.deep.equal(['Error: a new and much longer message', '    at real (a.js:1:1)']);
  });

  it('follows a cycle of causes only five deep', async () => {
    const error = withFrames(new Error('again'));
    error.cause = error;
    expect(await logged(error)).to.have.length(6);
  });

  const oddities = {
    undefined: [undefined, 'undefined'],
    null: [null, 'null'],
    'a string': ['two\nlines', 'two\\u000alines'],
    'plain data': [{ status: 503 }, '{"status":503}'],
    'data with a message': [{ message: 'refused' }, 'Error: refused'],
    'data that JSON cannot hold': [{ size: 1n }, '[object Object]'],
  };
  for (const [what, [thrown, line]] of Object.entries(oddities)) {
    it(`is one line for ${what}`, async () => {
      expect(await logged(thrown)).to.deep.equal([line]);
    });
  }
});
