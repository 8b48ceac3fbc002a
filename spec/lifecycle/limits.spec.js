import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, createLifecycle } from 'stoptree';
import { fakeClock } from '../support/lifecycle.js';
import { entangled } from '../support/odd-values.js';
import { startProgram } from '../support/program.js';
import { never } from '../support/promises.js';

/** Names that no summary can join. */
const unlike = (index) => index.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[digit]);

/** What a stop prints as text, and what it logs as JSON. */
async function outputOf(setup) {
  const clock = fakeClock();
  const outputs = {};
  for (const log of [undefined, 'json']) {
    const printed = [];
    const write = sinon.stub(console, 'error').callsFake((_, text) => printed.push(text));
    const app = createLifecycle(background, { grace: 10, cleanupTimeout: 10, log });
    setup(app);
    void app.stop();
    await clock.runAllAsync();
    write.restore();
    for (const text of printed) {
      expect(Buffer.byteLength(text)).to.be.at.most(32_000);
      expect(text.split('\n').length).to.be.at.most(200);
    }
    Object.assign(outputs, { [log ?? 'text']: log ? printed.map((text) => JSON.parse(text)) : printed });
    outputs.report = await app.stopped;
  }
  return outputs;
}

describe('an entry is at most 200 lines and 32 kB', () => {
  it('for errors that refer to each other, and says how many it left out', async () => {
    const error = entangled(41);
    const { text, json, report } = await outputOf((app) => app.fail('batch', error));
    expect(text[0]).to.include('\n  caused by 31 more errors, not shown');
    expect(json[0].error).to.include({ message: 'row 0', leftOut: 31 });
    expect(report.failures[0].error.errors).to.have.length(41);
  });

  it('for a chain of causes that goes deeper than is shown', async () => {
    const chain = Array.from({ length: 9 }).reduce((cause) => new Error('link', { cause }), 'root');
    const { text } = await outputOf((app) => app.fail('job', chain));
    expect(text[0]).to.match(/caused by 1 more error, not shown$/);
  });

  it('for a long message, whose frames are still given', async () => {
    const { text, json } = await outputOf((app) => app.fail('job', new Error('x'.repeat(1_000_000))));
    expect(text[0]).to.match(/x… \(998\d+ more characters\)\n +at /);
    expect(json[0].error.stack).to.include('limits.spec.js');
  });

  it('for a message that grows when it is escaped, with a true count', async () => {
    const { text } = await outputOf((app) => app.fail('job', new Error('\n'.repeat(100_000))));
    const [, shown, count] = /Error: (.*)… \((\d+) more characters\)/.exec(text[0]);
    expect(shown.length / '\\u000a'.length + Number(count)).to.equal(100_000);
  });

  it('for large data that is no error', async () => {
    const { text } = await outputOf((app) => app.fail('job', { rows: Array(100_000).fill('row') }));
    expect(text[0]).to.match(/^stoptree: "job" failed: {"rows":\["row",.*… \(the rest is not shown\)$/);
  });

  it('for many long messages, and names the field that was shortened', async () => {
    const errors = Array.from({ length: 10 }, (_, index) => new Error(String(index).repeat(2000)));
    const many = new AggregateError(errors.map((error) => new Error('語'.repeat(2000), { cause: error })));
    const { text, json } = await outputOf((app) => app.fail('job', many));
    expect(text[0]).to.match(/… \d+ more lines, not shown$/);
    expect(json[0]).to.deep.include({ name: 'job', shortened: ['error'] });
  });

  it('for thousands of unlike sessions and cleanups, each kind of which is shown and counted', async () => {
    const { text, json, report } = await outputOf((app) => {
      for (let index = 0; index < 3000; index++) {
        void app.session(`client ${unlike(index)}`, never);
        app.defer(`file ${unlike(index)}`, never);
      }
    });
    expect(text.at(-1)).to.match(/client q [^]*\(other names\) ×2900|more lines, not shown\n {2}abandoned cleanups:/);
    expect(text.at(-1)).to.match(/\(never ran\)\n +… 29\d\d more lines, not shown$/);
    expect(json.at(-1).shortened).to.include('neverRan');
    expect([report.cancelled.length, report.abandoned.length]).to.eql([3000, 6000]);
  });

  it('for sessions with long ids in their names, which are counted together', async () => {
    const { text } = await outputOf((app) => {
      for (let index = 0; index < 300; index++) void app.session(`client ${randomBytes(12).toString('hex')}`, never);
    });
    expect(text.at(-1)).to.include('client * ×300');
  });
});

describe('a stop with very many failures or sessions', () => {
  it('prints ten failures and a count, with no log', async () => {
    const { text, report } = await outputOf((app) => {
      for (let index = 0; index < 1000; index++) app.defer(`file ${index}`, () => Promise.reject(new Error('locked')));
    });
    expect([text.length, text.at(-1)]).to.eql([11, 'stoptree: 990 more failures during the stop, not shown']);
    expect(report.failures).to.have.length(1000);
  });

  it('keeps unlike failures of one name apart', async () => {
    const { stderr } = await startProgram('spec/fixtures/process/crowd.js', ['data', 2]).exited;
    expect(stderr).to.include('  "flush" failed: {"index":1}\n  "flush" failed: {"index":0}\n');
  });

  for (const [kind, count, summary] of [
    ['services', 10_000, /\n {2}9990 more failures, not shown: device \w+, .* 9980 more\n$/],
    ['sessions', 140_000, /\(other names\) ×139900/],
  ]) {
    it(`is a short story under main for ${count} ${String(kind)}`, async () => {
      const { code, stderr } = await startProgram('spec/fixtures/process/crowd.js', [kind, count]).exited;
      expect(stderr).to.match(summary);
      expect(stderr.split('\n').length).to.be.below(200);
      expect(code).to.equal(1);
    });
  }
});
