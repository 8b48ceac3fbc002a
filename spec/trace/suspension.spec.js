import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { markOf, marksOf, runTraced } from '../support/trace.js';

describe('trace: where work is suspended', () => {
  let entries;
  before(async () => {
    entries = await runTraced('tasks.js');
  });

  it('gives a place as function (file:line:column)', () => {
    const file = projectPath('spec/fixtures/trace/tasks.js');
    expect(entries.nested.at[0]).to.equal(`inner (${file}:13:9)`);
  });

  for (const [behaviour, name, marks] of [
    ['gives the present await and not an earlier one', 'plain', ['plain']],
    ['gives an await of a promise that is older than the tracing', 'older', ['older']],
    ['gives nested functions, innermost first', 'nested', ['inner', 'middle', 'nested']],
    ['gives the line that awaits a call, not the one that made it', 'later', ['inner', 'later']],
    ['leaves out a call that nothing awaits', 'left', ['left']],
    ['leaves out such a call that began later', 'leftLater', ['leftLater']],
    ['leaves out the loser of a race', 'raced', ['raced']],
    ['follows a race that is still open', 'racing', ['inner', 'racing']],
    ['leaves out the rest of a Promise.all that has failed', 'failed', ['failed']],
    ['finds the stuck member of a Promise.all', 'member', ['inner', 'middle', 'member']],
    ['follows then and finally', 'chained', ['inner', 'chained']],
    ['gives the line that returned a promise without awaiting it', 'returned', ['never', 'returning', 'returned']],
    ['gives that line also after a tick', 'afterTick', ['never', 'returning', 'afterTick']],
    ['gives a recursive line once', 'recursive', ['bottom', 'recurse', 'recursive']],
    ['gives an await of a thenable', 'thenable', ['thenable']],
    ['does not take import() for a call', 'imported', ['imported']],
    ['follows for await into generators', 'generator', ['generator', 'delegating', 'loop']],
    ['leaves out a generator while the body of its loop waits', 'body', ['inner', 'body']],
    ["leaves out Node's frames below a stream", 'stream', ['stream']],
    ["leaves out Node's frames below an event", 'event', ['event']],
    ['follows a shared promise for the work that made it', 'firstToLoad', ['inner', 'firstToLoad']],
    ['follows a shared promise for other work', 'secondToLoad', ['inner', 'secondToLoad']],
    ['gives the call of sleep', 'sleep', ['sleep']],
    ['follows wait', 'wait', ['inner', 'wait']],
    ['leaves out what wait has given up on', 'gaveUp', ['gaveUp']],
    ['gives an await of ctx.done', 'done', ['done']],
    ['follows all into its stuck task', 'all', ['inner', 'middle', 'all']],
    ['follows all with a limit', 'allWithLimit', ['inner', 'middle', 'allWithLimit']],
    ['follows any into its stuck loser', 'any', ['inner', 'middle', 'any']],
    ['follows group into its stuck task', 'group', ['inner', 'middle', 'group']],
    ['follows forEach into its handler', 'forEach', ['inner', 'handle', 'forEach']],
    ['follows retry into its attempt', 'retry', ['inner', 'middle', 'retry']],
    ['follows a limiter into its task', 'limiter', ['inner', 'middle', 'limiter']],
    ['follows consume into its handler', 'consume', ['inner', 'handle', 'consume']],
    ['follows consume into its source', 'source', ['generator', 'source']],
    ['follows every into its task', 'every', ['inner', 'middle', 'every']],
    ['gives the call of every between two runs', 'betweenRuns', ['betweenRuns']],
    ['gives the call of runWorker', 'worker', ['worker']],
    ['gives the call of runProcess', 'child', ['child']],
    ['stops at a step', 'outer', ['outer']],
    ['gives a step its own lines', 'step', ['inner', 'middle']],
    ['gives the line of a function that is not async', 'arrow', ['arrow']],
    ['gives the callback of then that returned the stuck promise', 'callbacks', ['never', 'callback']],
    ['gives the start of a chain whose callback has not run', 'beforeCallback', ['beforeCallback']],
    ['gives nothing where it knows no line', 'unknown', undefined],
  ]) {
    it(behaviour, () => expect(marksOf(entries[name])).to.deep.equal(marks));
  }

  for (const [behaviour, name, marks] of [
    ['gives the line of a cleanup', 'awaiting', ['awaiting']],
    ['gives the line of a cleanup that is not async', 'returning', ['never', 'returning']],
  ]) {
    it(behaviour, async () => expect(marksOf(await runTraced('cleanup.js', [name]))).to.deep.equal(marks));
  }

  for (const method of ['withCancel', 'withTimeout', 'withDeadline']) {
    it(`gives the line that called ${method}`, () => expect(markOf(entries[method].derivedAt)).to.equal(method));
  }

  it('gives no such line for a context that the package derived', () => {
    const derived = Object.values(entries).filter(({ derivedAt }) => derivedAt);
    expect(derived.map(({ name }) => name)).to.have.members(['withCancel', 'withTimeout', 'withDeadline']);
  });

  for (const [behaviour, options, STOPTREE_TRACE, isOn] of [
    ['is off by default', {}, '', false],
    ['is turned on by the option', { trace: true }, '', true],
    ['is turned off by the option, whatever the variable says', { trace: false }, '1', false],
  ]) {
    it(behaviour, async () => {
      const { plain, withCancel } = await runTraced('tasks.js', [JSON.stringify(options)], { STOPTREE_TRACE });
      expect(['at' in plain, 'derivedAt' in withCancel]).to.deep.equal([isOn, isOn]);
    });
  }
});
