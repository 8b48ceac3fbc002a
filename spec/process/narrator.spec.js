import { expect } from 'chai';
import { runMain, startMain } from '../support/main.js';

/** Its lines, with 'T' for each time and 'STACK' for each run of frames. */
function outline(stderr) {
  return stderr
    .replace(/\b\d+(\.\d)? m?s\b/g, 'T')
    .replace(/(\n +at .*)+/g, ' STACK')
    .replace(/^stoptree: /gm, '')
    .trimEnd()
    .split('\n');
}

const AFTER_FAILURE = 'stopping (after that failure), with T of grace';
const NO_WORK = 'stopping (no work is left), with T of grace';
const CANCELLING = 'out of grace: cancelling 1 piece of work';
const HINT = '  To see the lines where they wait, run with STOPTREE_TRACE=1';
const CLEAN = 'stopped cleanly in T';
const UNCLEAN = 'stopped in T, not cleanly';

describe("main's stderr", () => {
  for (const [behaviour, scenario, options, code, lines] of [
    [
      'says what asked for a clean stop, and ends in one line',
      'idle',
      { request: 'SIGTERM' },
      0,
      ['stopping (SIGTERM), with T of grace', CLEAN],
    ],
    [
      'names what was cut because no service or session owned it',
      'unowned',
      { request: 'SIGTERM' },
      0,
      [
        'stopping (SIGTERM), with T of grace',
        'cancelled without waiting, as no service or session owned it. ' +
          'Start such work with app.service or app.session, and release what you derive:',
        ...['  stray (draining, T old)', 'stopped in T, cutting stray, which may have been idle'],
      ],
    ],
    [
      "names PM2's message",
      'idle',
      { request: 'shutdown' },
      0,
      ["stopping (a 'shutdown' message), with T of grace", CLEAN],
    ],
    [
      'does not call an interrupted setup clean',
      'batch',
      { request: 'SIGINT' },
      130,
      ['stopping (SIGINT), with T of grace', 'stopped in T, interrupting setup'],
    ],
    [
      'tells of a failed setup at once, and gives its stack at the end',
      'throws',
      { grace: 0 },
      1,
      ['"setup" failed: boom', AFTER_FAILURE, UNCLEAN, '  "setup" failed: Error: boom STACK'],
    ],
    [
      'shows what a cancelled setup had derived, and what it then threw',
      'batchThatBreaks',
      { request: 'SIGINT', grace: 0 },
      130,
      [
        ...['stopping (SIGINT), with T of grace', 'out of grace: cancelling 2 pieces of work'],
        ...['"setup" failed: Error: boom STACK', UNCLEAN],
        ...[
          '  cancelled:',
          '    setup (draining, T old)',
          '      query (draining, T old)',
          '    slow (draining, T old)',
          HINT,
        ],
      ],
    ],
    [
      'tells of restarts, and of the failure that was one too many',
      'restarts',
      {},
      1,
      [
        ...['service "db" failed: Error: boom STACK', 'restarting "db" in T (attempt 1)', 'service "db" failed: boom'],
        ...[AFTER_FAILURE, UNCLEAN, '  "db" failed: Error: boom STACK'],
      ],
    ],
    [
      'gives the stack of a failed session at once',
      'sessionThrows',
      {},
      0,
      ['session "job" failed: Error: boom STACK', NO_WORK, CLEAN],
    ],
    [
      'tells of an uncaught exception, and of the work that it cost',
      'exception',
      { grace: 1 },
      1,
      [
        ...['uncaught exception: boom', AFTER_FAILURE, CANCELLING, UNCLEAN],
        ...['  cancelled:', '    slow (draining, T old)', '  uncaught exception: Error: boom STACK', HINT],
      ],
    ],
    [
      "tells of a rejection that is only a context's end, and does not stop for it",
      'hangUp',
      {},
      0,
      [
        `ignoring an unhandled rejection that is only a context's end: context "request" was cancelled: disconnected`,
        NO_WORK,
        CLEAN,
      ],
    ],
    [
      'tells of an unhandled rejection',
      'rejection',
      {},
      1,
      ['unhandled rejection: boom', AFTER_FAILURE, UNCLEAN, '  unhandled rejection: Error: boom STACK'],
    ],
  ]) {
    it(behaviour, async () => {
      const result = await runMain(scenario, options);
      expect([result.code, outline(result.stderr)]).to.eql([code, lines]);
    });
  }

  it('tells each step of a slow stop, and keeps 10,000 requests to a few escaped lines', async () => {
    const program = startMain('busy', { drainDelay: 1100, grace: 600_000, cleanupTimeout: 100 });
    await program.waitFor(/ready/);
    program.kill('SIGTERM');
    const [text] = await program.waitFor(/^[^]*?user.*\n/);
    expect(outline(text)).to.eql([
      'stopping (SIGTERM), with a drain delay of T and then T of grace',
      'still serving, T until the drain',
      'draining',
      'still waiting, T of grace left:',
      '  http (draining, T old)',
      '    GET /\\u000a\\u001b[2J ×5000 (draining, T old)',
      '    GET /user/* ×5000 (draining, T old)',
    ]);
  });

  it('names a cleanup that it waits for, with the time left if there is a limit', async () => {
    const linesUnder = async (grace) => {
      const program = startMain('cleanupHangs', { grace });
      return outline((await program.waitFor(/^[^]*? {2}db.*\n/))[0]);
    };
    expect(await Promise.all([600_000, 'Infinity'].map(linesUnder))).to.eql([
      [NO_WORK, 'still waiting, T left:', '  db (active, T old, T left)'],
      ['stopping (no work is left), with no time limit', 'still waiting:', '  db (active, T old)'],
    ]);
  });

  it('shows ten unlike failures of a stop, and counts the rest', async () => {
    const { stderr } = await runMain('flood', { grace: 0 });
    const lines = outline(stderr);
    expect(lines[0]).to.equal('stopping (stop() was called), with T of grace');
    expect(new Set(lines.filter((line) => line.startsWith('session "job" failed'))).size).to.equal(10);
    expect(lines).to.include('990 more failures during the stop, not shown');
    expect(lines).to.include('    job ×1000 (draining, T old)').and.have.length.below(20);
  });

  it('stays empty when onEvent is given', async () => {
    const result = await runMain('idle', { request: 'SIGTERM', printEvents: true });
    expect(result).to.include({ code: 0, stdout: 'ready\nstopping\ndraining\nstopped\n', stderr: '' });
  });
});
