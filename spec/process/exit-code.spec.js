import { once } from 'node:events';
import { expect } from 'chai';
import { startScenario } from '../support/main.js';

const start = (scenario) => startScenario('exit-code', scenario);

/** Closes the reading end of one output once the program is ready. */
async function startWithoutReader(scenario, name = 'stdout') {
  const program = start(scenario);
  await program.waitFor(/ready/);
  await once(program.child[name].destroy(), 'close');
  return program;
}

describe("main's exit code", () => {
  for (const [code, when, scenario] of [
    [130, 'when Ctrl-C is seen just after a job has read the end of its input', 'filter'],
    [130, 'when that job has already stopped the lifecycle itself', 'filterThatStops'],
    [130, 'when that job has a service beside it', 'filterWithService'],
    [130, 'when that job is a session', 'filterInSession'],
    [130, 'when that session has run out and the stop has begun', 'filterThatRunsOut'],
    [130, 'when that session leaves a timer and stops the lifecycle itself', 'filterWithTimer'],
    [130, 'when Ctrl-C comes while callbacks work through the input', 'filterInCallbacks'],
    [130, 'when Ctrl-C comes during a job that never yields', 'synchronousJob'],
    [130, 'when a library emits SIGINT by hand during a job', 'byHand'],
    [0, 'when a job has read all its input', 'wholeFilter'],
    [0, 'when a signal comes in the cleanups of a finished job', 'filterWithSlowCleanup'],
    [0, 'when a signal comes right after a job that read no input', 'jobThatIgnoresInput'],
    [0, 'when a server without a service has only read its settings from the input', 'serverWithSettings'],
    [0, 'when a signal comes just after setup has started a service', 'server'],
    [0, 'when a signal comes just after a new service has read the end of its input', 'serverOnInput'],
    [0, 'when a signal comes just after setup has started a timer', 'serverWithoutService'],
    [0, 'when a library emits SIGINT by hand in a server', 'byHandInServer'],
    [1, 'when a failure comes just after the report', 'lateFailure'],
    [1, "over an uncaught AbortError that is no context's end", 'foreignAbort'],
  ]) {
    it(`is ${code} ${when}, and the last line agrees`, async () => {
      const program = start(scenario);
      program.child.stdin.end('row\n');
      const result = await program.exited;
      expect([result.code, result.stderr.includes('stopped cleanly')], result.stderr).to.eql([code, code === 0]);
    });
  }

  for (const [what, scenario, kind] of [
    ['a child process', 'abortedChild', 'uncaught exception'],
    ['a stream with a signal', 'abortedStream', 'uncaught exception'],
    ['axios', 'cancelledAxios', 'unhandled rejection'],
  ]) {
    it(`is 0 when ${what} throws only the end of a request's context`, async () => {
      const { code, stderr } = await start(scenario).exited;
      expect(code, stderr).to.equal(0);
      expect(stderr).to.contain(`ignoring an ${kind} that is only a context's end`).and.contain('no work is left');
    });
  }

  describe('when the reader of its output has gone', () => {
    it('is 0 if a write fails during a stop that a signal began', async () => {
      const program = await startWithoutReader('writesInStop');
      program.kill('SIGINT');
      expect((await program.exited).code).to.equal(0);
    });

    it('is 0 if a write fails just before the signal is seen', async () => {
      const program = await startWithoutReader('writesBeforeSignal');
      program.kill('SIGWINCH');
      expect((await program.exited).code).to.equal(0);
    });

    it('is 1 if no signal comes', async () => {
      const program = await startWithoutReader('writesWithoutSignal');
      program.kill('SIGWINCH');
      const { code, stderr } = await program.exited;
      expect(code).to.equal(1);
      expect(stderr).to.contain('uncaught exception: write EPIPE').and.contain('cleaned up');
    });

    it('is 1 if some other pipe breaks as well', async () => {
      const program = await startWithoutReader('otherBrokenPipe');
      program.kill('SIGINT');
      expect((await program.exited).code).to.equal(1);
    });

    it('is 0 if only a write to stderr fails', async () => {
      const program = await startWithoutReader('writesToStderr', 'stderr');
      program.kill('SIGWINCH');
      expect((await program.exited).code).to.equal(0);
    });
  });
});
