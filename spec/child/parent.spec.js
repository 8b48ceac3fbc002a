import { once } from 'node:events';
import { expect } from 'chai';
import { isRunning, killAfterSpec, untilGone } from '../support/processes.js';
import { startProgram } from '../support/program.js';
import { grandchild } from './scripts.js';

const startParent = (script, options = {}) =>
  startProgram('spec/fixtures/child/parent.js', [script, JSON.stringify(options)]);

async function firstPid(parent) {
  const pid = Number((await parent.waitFor(/^\d+$/m))[0]);
  killAfterSpec(pid);
  return pid;
}

describe('a program that calls runProcess', () => {
  it('shares its stdout and stderr but not its stdin, and then ends by itself', async () => {
    const parent = startParent('cat; echo out; echo err >&2', { killAfter: 600_000 });
    parent.child.stdin.write('not for the command\n');
    expect(await parent.exited).to.include({ code: 0, stdout: 'out\nresolved\n', stderr: 'err\n' });
  });

  it('keeps Ctrl-C from the command, which finishes during the drain', async () => {
    const parent = startParent('echo $$; cat', { stdio: 'inherit' });
    await firstPid(parent);
    parent.killGroup('SIGINT');
    await parent.waitFor(/draining/);
    parent.child.stdin.end('finished\n');
    expect((await parent.exited).stdout).to.include('draining\nfinished\nresolved\n');
  });

  it("leaves the command in the terminal's group with detached: false", async () => {
    const parent = startParent('echo $$; exec sleep 60', { detached: false });
    await firstPid(parent);
    parent.killGroup('SIGINT');
    expect((await parent.exited).stdout).to.include('"sh" died of SIGINT');
  });

  it('kills the whole group when it exits', async () => {
    const parent = startParent(`${grandchild('')} wait`);
    const pid = await firstPid(parent);
    parent.kill('SIGUSR2');
    await untilGone(pid);
    expect(await parent.exited).to.include({ code: 0, stdout: `${pid}\n` });
  });

  it('leaves the command running when it dies of a signal', async () => {
    const parent = startParent('echo $$; exec sleep 60');
    const pid = await firstPid(parent);
    parent.kill('SIGKILL');
    await once(parent.child, 'exit');
    expect(isRunning(pid)).to.equal(true);
  });
});
