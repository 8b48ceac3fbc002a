import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { killAfterSpec, untilGone } from '../support/processes.js';
import { startProgram } from '../support/program.js';
import { turn } from '../support/promises.js';
import { grandchild, IDLE } from './scripts.js';

const startParent = (script, options = {}, spawnOptions = {}) =>
  startProgram('spec/fixtures/child/parent.js', [script, JSON.stringify(options)], spawnOptions);

async function firstPid(parent) {
  const pid = Number((await parent.waitFor(/^\d+$/m))[0]);
  killAfterSpec(pid);
  return pid;
}

/** The command can print its id before its parent has done anything more, and a kill in that instant would miss it. */
async function startToKill(script, options, spawnOptions) {
  const parent = startParent(script, options, { ...spawnOptions, env: { SAY_WHEN_STARTED: '1' } });
  const [pid] = await Promise.all([firstPid(parent), parent.waitFor(/started/)]);
  return { parent, pid };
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

  for (const signal of ['SIGKILL', 'SIGHUP']) {
    it(`ends the whole group when it dies of ${signal}, also what ignores stopSignal`, async () => {
      const { parent, pid } = await startToKill(`${grandchild('')} wait`, { killAfter: 100 });
      parent.killGroup(signal);
      await untilGone(pid);
      expect((await parent.exited).signal).to.equal(signal);
    });
  }

  for (const killAfter of [600_000, 'Infinity']) {
    it(`leaves the command its stopSignal and a killAfter of ${killAfter} when it dies`, async () => {
      const script = `trap 'echo asked; cat <&3; echo saved; exit' INT; echo $$; ${IDLE}`;
      const options = { stopSignal: 'SIGINT', killAfter, stdio: ['ignore', 1, 2, 3] };
      const { parent } = await startToKill(script, options, { stdio: Array(4).fill('pipe') });
      parent.kill('SIGKILL');
      await parent.waitFor(/asked/);
      parent.child.stdio[3].end();
      expect((await parent.exited).stdout).to.include('asked\nsaved\n');
    });
  }

  it("has one shell for many commands that come and go, which outlasts a supervisor's SIGTERM", async () => {
    const parent = startProgram('spec/fixtures/child/many.js');
    const { running } = JSON.parse((await parent.waitFor(/{.*}/))[0]);
    running.forEach(killAfterSpec);
    const children = readFileSync(`/proc/${parent.child.pid}/task/${parent.child.pid}/children`, 'utf8');
    const shells = children
      .trim()
      .split(' ')
      .map(Number)
      .filter((pid) => !running.includes(pid));
    expect(shells).to.have.length(1);
    // The shell says in its status that it ignores SIGTERM, the 15th bit.
    const ignored = () => /SigIgn:\s+(\w+)/.exec(readFileSync(`/proc/${shells[0]}/status`, 'utf8'))[1];
    while (!(BigInt(`0x${ignored()}`) & (1n << 14n))) await turn();
    process.kill(shells[0], 'SIGTERM');
    parent.kill('SIGKILL');
    await Promise.all([...running, ...shells].map(untilGone));
  });
});
