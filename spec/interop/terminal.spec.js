// Needs bash, and util-linux's script for a real terminal.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { appearanceOf } from '../support/stop-files.js';

const commandFor = (scenario, options = {}) =>
  `"${process.execPath}" spec/fixtures/process/ending.js ${scenario} '${JSON.stringify(options)}'`;

const inTerminal = (line, env) =>
  startCommand('script', ['-qfec', line, '/dev/null'], { env: { SHELL: '/bin/bash', ...env } });

describe('main in a terminal', () => {
  for (const [reraise, code] of [
    [false, 0],
    [true, 129],
  ])
    it(`runs its cleanups and ends with ${code} when the terminal closes, with reraise ${reraise}`, async () => {
      const folder = tempFolder();
      // The shell passes the hang-up on, and outlives it to record the exit code.
      const line = [
        `${commandFor('writesInCleanup', { reraise })} <&0 &`,
        'trap "kill -HUP $!" HUP; wait; wait $!',
        'echo $? > "$FOLDER/new"; mv "$FOLDER/new" "$FOLDER/code"',
      ].join('\n');
      const terminal = inTerminal(line, { FOLDER: folder });
      await terminal.waitFor(/ready/);
      terminal.kill('SIGKILL');
      await appearanceOf(join(folder, 'code'));
      expect([readFileSync(join(folder, 'code'), 'utf8'), existsSync(join(folder, 'cleaned'))]).to.eql([
        `${code}\n`,
        true,
      ]);
    });

  it('leaves raw mode before it dies of a signal', async () => {
    const terminal = inTerminal(`${commandFor('rawMode', { reraise: true })}; echo "code $?"; stty -a`);
    const { stdout } = await terminal.exited;
    expect(stdout).to.contain('code 143').and.contain(' icanon');
  });
});

describe('Ctrl-C on a shell loop', () => {
  async function interruptLoop(options) {
    const shell = startCommand('bash', ['-c', `for n in 1; do ${commandFor('serve', options)}; done; echo went on`]);
    await shell.waitFor(/ready/);
    shell.killGroup('SIGINT');
    return shell.exited;
  }

  it('stops the shell too with reraise', async () => {
    const { signal, stdout, stderr } = await interruptLoop({ reraise: true });
    expect([signal, stdout]).to.eql(['SIGINT', 'ready\n']);
    expect(stderr).to.contain('cleaned up');
  });

  it('lets the shell go on without it', async () => {
    expect(await interruptLoop({})).to.include({ code: 0, stdout: 'ready\nwent on\n' });
  });
});

describe('script in a terminal', () => {
  const scriptFor = (scenario) =>
    `"${process.execPath}" spec/fixtures/process/script.js ${scenario} '{"cleanupTimeout":60000}'`;
  const linesOf = ({ stdout }) => stdout.trim().split('\r\n');

  it('ends a shell loop on Ctrl-C, with a worker and a command running', async () => {
    const terminal = inTerminal(`for n in 1 2; do ${scriptFor('hasWorkerAndCommand')}; done; echo went on`);
    await Promise.all([terminal.waitFor(/worker ready/), terminal.waitFor(/command ready/)]);
    terminal.child.stdin.write('\x03');
    const result = await terminal.exited;
    expect([result.code, linesOf(result).slice(2)]).to.eql([130, ['^Cthe command ended', 'cleaned up']]);
  });

  for (const scenario of ['logs', 'pipes', 'awaitsDrain', 'sharesStdout']) {
    it(`ends under | head as other commands do, if it ${scenario}`, async () => {
      const terminal = inTerminal(`${scriptFor(scenario)} | head -n 1; echo "code \${PIPESTATUS[0]}"`);
      expect(linesOf(await terminal.exited)).to.have.members(['a line', 'cleaned up', 'code 141']);
    });
  }

  for (const scenario of ['readsLines', 'readsChunks']) {
    it(`ends a filter that ${scenario} and never looks at its context`, async () => {
      const terminal = inTerminal(`yes | ${scriptFor(scenario)} | head -n 2; echo "code \${PIPESTATUS[1]}"`);
      expect(linesOf(await terminal.exited)).to.have.members(['ready', 'y', 'cleaned up', 'code 141']);
    });
  }

  it('leaves raw mode when a signal ends its prompt', async () => {
    const line = `${scriptFor('readsLines')} <&0 & echo "pid $!"; wait $!; echo "code $?"; stty -a`;
    const terminal = inTerminal(line);
    const [[, pid]] = await Promise.all([terminal.waitFor(/pid (\d+)/), terminal.waitFor(/ready/)]);
    process.kill(Number(pid), 'SIGTERM');
    expect((await terminal.exited).stdout)
      .to.contain('code 143')
      .and.contain(' icanon')
      .and.not.contain('stoptree');
  });

  it('dies of a Ctrl-C that has ended its reader too', async () => {
    const terminal = inTerminal(`${scriptFor('logs')} | cat; echo went on`);
    await terminal.waitFor(/a line/);
    terminal.child.stdin.write('\x03');
    const { code, stdout } = await terminal.exited;
    expect(stdout)
      .to.include('cleaned up')
      .and.not.match(/stoptree|went on/);
    expect(code).to.equal(130);
  });
});
