import { expect } from 'chai';
import { killAfterSpec } from '../support/processes.js';
import { startProgram } from '../support/program.js';

describe('a command that gets the same signal as its program, as from systemd', () => {
  async function start(way, drainDelay = 0) {
    const program = startProgram('spec/fixtures/child/supervised.js', [way, String(drainDelay)]);
    const pid = Number((await program.waitFor(/pid (\d+)/))[1]);
    killAfterSpec(pid);
    return { program, pid };
  }

  /** The program is frozen meanwhile, so that it finds both signals sent, in whichever order it reads them. */
  function signalBoth({ program, pid }) {
    program.kill('SIGSTOP');
    process.kill(pid, 'SIGTERM');
    program.kill('SIGTERM');
    program.kill('SIGCONT');
    return program.exited;
  }

  for (const way of ['daemon', 'otherStopSignal', 'untilDrain', 'exitCode']) {
    for (const drainDelay of [0, 300]) {
      it(`leaves the stop clean, run as ${way} with a drain delay of ${drainDelay}`, async () => {
        const { code, stderr } = await signalBoth(await start(way, drainDelay));
        expect([code, /stopped cleanly/.test(stderr)], stderr).to.eql([0, true]);
      });
    }
  }

  it('ends with the error of its context under signalContext', async () => {
    expect((await signalBoth(await start('signalContext'))).stdout).to.include('cancelled');
  });

  it('fails the stop if it was meant to finish', async () => {
    const { code, stderr } = await signalBoth(await start('job'));
    expect([code, /"sleep" died of SIGTERM/.test(stderr)]).to.eql([1, true]);
  });

  it('is a failure if the program gets no signal', async () => {
    const { program, pid } = await start('daemon');
    process.kill(pid, 'SIGTERM');
    expect((await program.exited).stderr).to.include('"sleep" died of SIGTERM');
  });

  it('is a failure if it was started after that signal', async () => {
    const { program, pid } = await start('cleanup');
    process.kill(pid, 'SIGTERM');
    expect((await program.exited).stderr).to.include('cleanup "export" failed: "sleep" died of SIGTERM');
  });

  it('is a failure if another signal began the stop', async () => {
    const { program, pid } = await start('daemon', 600_000);
    program.kill('SIGINT');
    await program.waitFor(/stopping/);
    process.kill(pid, 'SIGTERM');
    expect((await program.exited).code).to.equal(1);
  });
});
