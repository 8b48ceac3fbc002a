import { once } from 'node:events';
import { expect } from 'chai';
import { runMain, startMain } from '../support/main.js';

const MEBIBYTE = 2 ** 20;
const WITH_IPC = { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] };

describe('main', () => {
  for (const [behaviour, code, scenario, options] of [
    [
      'exits with 0 when no work is left, with no drain delay and despite an IPC channel',
      0,
      'empty',
      { drainDelay: 600_000 },
    ],
    ['exits with 0 after a clean stop on a signal, even with a timer left over', 0, 'leftover', { request: 'SIGINT' }],
    ['exits with 0 when setup itself calls stop()', 0, 'stopsItself'],
    [
      "exits with 0 over a library's AbortError that goes unhandled in the drain",
      0,
      'abortInDrain',
      { request: 'SIGTERM' },
    ],
    ["exits with 0 over Node's own AbortError for a context's end, unhandled", 0, 'hangUpInNode'],
    ['exits with 7 when that is process.exitCode', 7, 'exitCode'],
    ['exits with 1 when a cleanup throws', 1, 'cleanupThrows'],
    ['exits with 1 when the top level of the program throws', 1, 'idle', { failsAfterwards: true }],
    ['exits with 1 over a rejection in the last moment of the stop', 1, 'lastRejection'],
    ['exits with 1 after a failure, even if a signal came first', 1, 'failsInStop', { request: 'SIGTERM', grace: 1 }],
    ['exits with 1 when a cleanup is abandoned without a signal', 1, 'cleanupHangs', { grace: 0, cleanupTimeout: 10 }],
    ['exits with 1 when work is cancelled without a signal', 1, 'stopsItsWork', { grace: 1 }],
    ['exits with 1 when a message interrupts setup', 1, 'batch', { request: 'shutdown' }],
    [
      'exits with 129 when a signal of its own choice cancels work',
      129,
      'slow',
      { request: 'SIGHUP', signals: ['SIGHUP'], grace: 1 },
    ],
    [
      'exits with 143 when SIGTERM interrupts a setup that then returns',
      143,
      'batchThatReturns',
      { request: 'SIGTERM' },
    ],
  ]) {
    it(behaviour, async () => {
      const result = await runMain(scenario, options);
      expect(result.code, result.stderr).to.equal(code);
      expect(result.stdout).not.to.contain('main returned');
    });
  }

  for (const [behaviour, scenario, stdout] of [
    ['runs setup under app.context', 'sameContext', 'true\n'],
    ['waits for the event loop to empty', 'ownTimer', 'timer\n'],
    ['stays alive for work that holds nothing open, and ends after it', 'lateWork', 'job done\n'],
  ]) {
    it(behaviour, async () => {
      expect(await runMain(scenario)).to.include({ code: 0, stdout });
    });
  }

  for (const scenario of ['rejection', 'textRejection']) {
    it(`counts a ${scenario} once under --unhandled-rejections=strict`, async () => {
      const options = { nodeOptions: '--unhandled-rejections=strict', printEvents: true };
      expect(await runMain(scenario, options)).to.include({ code: 1, stdout: 'failed\nstopping\ndraining\nstopped\n' });
    });
  }

  it('runs exit listeners, with the code of the signal that cancelled work', async () => {
    const result = await runMain('exitListener', { request: 'SIGTERM', grace: 1 });
    expect(result).to.include({ code: 143, stdout: 'ready\nexit listener 143\n' });
  });

  it('ignores other messages, and a first signal does not hurry a stop that a message began', async () => {
    const program = startMain('slow', { grace: 600_000 }, WITH_IPC);
    await program.waitFor(/ready/);
    program.child.send('reload');
    program.child.send('shutdown');
    await program.waitFor(/stopping \(a 'shutdown' message\)/);
    program.kill('SIGTERM');
    await program.waitFor(/SIGTERM: already stopping; a second signal ends the grace\n.*still waiting/);
    expect(program.output.stderr).not.to.contain('cancelling');
  });

  it('swallows an echo, ends the grace on a second signal, and exits at once on a third', async () => {
    const program = startMain('stuck', { grace: 600_000, cleanupTimeout: 600_000 });
    for (const [line, signal] of [
      [/ready/, 'SIGINT'],
      [/after the first/, 'SIGTERM'],
      [/after the second/, 'SIGTERM'],
    ]) {
      await program.waitFor(line);
      program.kill(signal);
    }
    const { code, stderr } = await program.exited;
    expect(code).to.equal(130);
    expect(stderr.match(/(?<=^stoptree: )(?!still waiting).*/gm)).to.eql([
      'stopping (SIGINT), with 600.0 s of grace',
      'a second signal (SIGTERM): no more grace; a third exits at once',
      'out of grace: cancelling 1 piece of work',
      'a third signal (SIGTERM): exiting at once',
    ]);
  });

  /** Starts a program that writes 1 MiB to each pipe, and reads neither until it has stopped. */
  async function stoppedWithFullPipes() {
    const program = startMain('loud', {}, WITH_IPC);
    const pipes = [program.child.stdout.pause(), program.child.stderr.pause()];
    await once(program.child, 'message');
    return { program, pipes };
  }

  it('delivers 1 MiB on each of stdout and stderr to a slow reader, even if a signal comes meanwhile', async () => {
    const { program, pipes } = await stoppedWithFullPipes();
    program.kill('SIGTERM');
    for (const pipe of pipes) pipe.resume();
    const { code, stdout, stderr } = await program.exited;
    expect([code, stdout.length, stderr.split('~').length - 1]).to.eql([0, MEBIBYTE, MEBIBYTE]);
    expect(stderr.slice(-50)).to.contain('stopped cleanly');
  });

  it('exits when the reader closes its full pipes', async () => {
    const { program, pipes } = await stoppedWithFullPipes();
    for (const pipe of pipes) pipe.destroy();
    expect((await program.exited).code).to.equal(0);
  });

  it('stops cleanly when its pipes were closed before the stop', async () => {
    const program = startMain('idle');
    await program.waitFor(/ready/);
    await Promise.all([program.child.stdout, program.child.stderr].map((pipe) => once(pipe.destroy(), 'close')));
    program.kill('SIGTERM');
    expect((await program.exited).code).to.equal(0);
  });
});
