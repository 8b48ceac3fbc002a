import { expect } from 'chai';
import { projectPath } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { buildImage, startAsPid1, startContainer, TOOL_ENV } from './container.js';
import { expectCleanExit, holdRequest, LOOPBACK, portOf } from './service.js';

async function expectGracefulStop(program, stop) {
  const held = await holdRequest(await portOf(program));
  stop();
  // By this line a second has passed, so an echo of the signal has come and gone.
  await program.waitFor(/still waiting[^]*POST \/echo/);
  await held.finish();
  await expectCleanExit(program);
}

describe("the Dockerfile's command, as PID 1", () => {
  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`finishes its request after ${signal}, and exits with 0`, async () => {
      const container = startContainer();
      await container.waitFor(/process 1 listening/);
      await expectGracefulStop(container, () => container.kill(signal));
    });
  }
});

describe('runProcess in PID 1, where nobody reaps orphans', () => {
  for (const { which, flags } of [
    { which: 'its own', flags: ['--mount-proc'] },
    { which: "its host's", flags: [] },
  ]) {
    it(`does not wait for a zombie, with ${which} /proc`, async () => {
      const command = [process.execPath, projectPath('spec/fixtures/child/parent.js'), 'sleep 60 &'];
      expect(await startAsPid1(command, {}, flags).exited).to.include({ code: 0, stdout: 'resolved\n' });
    });
  }
});

describe('npm start', () => {
  const start = () => startCommand('npm', ['start'], { cwd: buildImage().folder, env: { ...TOOL_ENV, ...LOOPBACK } });

  it('takes Ctrl-C to the whole group, which arrives twice, for one request to stop', async () => {
    const npm = start();
    await expectGracefulStop(npm, () => npm.killGroup('SIGINT'));
  });

  it('passes on a SIGTERM that only npm was sent', async () => {
    const npm = start();
    await expectGracefulStop(npm, () => npm.kill('SIGTERM'));
  });

  it('cuts the request on a second Ctrl-C, and exits with 130', async () => {
    const npm = start();
    const held = await holdRequest(await portOf(npm));
    npm.killGroup('SIGINT');
    await npm.waitFor(/still waiting/);
    npm.killGroup('SIGINT');
    expect(await held.answer).to.equal('ECONNRESET');
    const { code, stderr } = await npm.exited;
    expect(code).to.equal(130);
    expect(stderr).to.include('no more grace').and.not.include('exiting at once');
  });
});
