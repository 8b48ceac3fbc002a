import { chmodSync, cpSync, existsSync, lstatSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { projectPath, tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { hasSettled } from '../support/promises.js';
import { appearanceOf, createEmpty, createStale, stopFolder } from '../support/stop-files.js';

const QUIET_SUCCESS = { code: 0, stdout: '', stderr: '' };

describe('stoptree stop', () => {
  it('stops an application, waits for it, and is safe to run twice: meanwhile and afterwards', async () => {
    const { reply, startApp, startCli } = stopFolder();
    const app = startApp('slow stop');
    await app.waitFor(/ready/);
    const commands = [startCli(), startCli()];
    await app.waitFor(/closing/);
    expect([existsSync(reply), await hasSettled(commands[0].exited)]).to.eql([false, false]);
    app.child.stdin.end();
    const { code, stderr } = await app.exited;
    expect([code, existsSync(reply)]).to.eql([0, true]);
    expect(stderr).to.contain('stopping (the stop file)');
    for (const { exited } of [...commands, startCli()]) expect(await exited).to.include(QUIET_SUCCESS);
  });

  it('stops an application that is still starting', async () => {
    const { request, startApp, startCli } = stopFolder();
    const app = startApp('slow start');
    await app.waitFor(/starting/);
    const command = startCli();
    await appearanceOf(request);
    app.child.stdin.end();
    expect(await command.exited).to.include(QUIET_SUCCESS);
    expect((await app.exited).code).to.equal(0);
  });

  it('asks again when an application that starts later removes the request as old', async () => {
    const { request, startApp, startCli } = stopFolder();
    const command = startCli();
    await appearanceOf(request);
    expect((await startApp().exited).code).to.equal(0);
    expect(await command.exited).to.include(QUIET_SUCCESS);
  });

  it("takes no old reply for an answer, and accepts the Go side's, in the folder given by --dir", async () => {
    const { dir, request, reply } = stopFolder();
    createStale(reply);
    const command = stopFolder().startCli(['stop', '--dir', dir]);
    await appearanceOf(request);
    expect([existsSync(reply), lstatSync(request).size]).to.eql([false, 0]);
    createEmpty(reply);
    expect(await command.exited).to.include(QUIET_SUCCESS);
  });

  it('replaces a symlink in place of the request, and writes nothing through it', async () => {
    const { dir, request, startCli } = stopFolder();
    symlinkSync(join(dir, 'target'), request);
    await startCli(['stop', '--timeout', '0']).exited;
    expect([lstatSync(request).isFile(), existsSync(join(dir, 'target'))]).to.eql([true, false]);
  });

  it('takes no symlink for a reply, and exits with 1 when its time is up', async () => {
    const { request, reply, startCli } = stopFolder();
    createEmpty(request);
    symlinkSync(request, reply);
    expect(await startCli(['stop', '--timeout', '0.06s'], { STOP_TIMEOUT_SECONDS: 'unused' }).exited).to.include({
      code: 1,
      stderr: `stoptree: no ${reply} after 0.06 s. Does the application call stopOnFile for this folder?\n`,
    });
  });

  it('exits with 1 at once when the folder is read-only', async () => {
    const [dir, copy] = [tempFolder(), tempFolder()];
    // Root may write anywhere, so the command runs as another user, from a copy that all can read.
    const dropRoot = 'data:text/javascript,if (process.getuid() === 0) process.setuid(65534)';
    for (const path of ['dist', 'package.json']) cpSync(projectPath(path), join(copy, path), { recursive: true });
    chmodSync(copy, 0o755);
    chmodSync(dir, 0o555);
    const args = ['--import', dropRoot, 'dist/cli/bin.js', 'stop', '--dir', dir];
    const { code, stderr } = await startCommand(process.execPath, args, { cwd: copy, env: { NODE_V8_COVERAGE: '' } })
      .exited;
    expect([code, stderr.split(':', 3).join(':')]).to.eql([1, 'stoptree: cannot ask for a stop: EACCES']);
  });

  for (const [what, folder] of [
    ['the folder is missing', () => stopFolder(join(tempFolder(), 'missing'))],
    ['a folder is in the way', (files = stopFolder()) => (mkdirSync(files.request), files)],
  ]) {
    it(`exits with 1 at once when ${String(what)}`, async () => {
      const { code, stderr } = await folder().startCli().exited;
      expect(code).to.equal(1);
      expect(stderr).to.match(/^stoptree: cannot ask for a stop: E.*process\.stop'\n$/);
    });
  }

  it('reads STOP_TIMEOUT_SECONDS as people write it', async () => {
    const secondsFor = async (text) => {
      const { stderr } = await stopFolder().startCli(['stop'], { STOP_TIMEOUT_SECONDS: text }).exited;
      return /^stoptree: no .* after (.*) s\./.exec(stderr)?.[1];
    };
    expect(await Promise.all([' 0 ', '0.01\r', '.02 S'].map(secondsFor))).to.eql(['0', '0.01', '0.02']);
  });

  it('stops all the same under any other STOP_TIMEOUT_SECONDS, with a warning unless it is empty', async () => {
    const warningFor = async (text) => {
      const { request, reply, startCli } = stopFolder();
      const command = startCli(['stop'], { STOP_TIMEOUT_SECONDS: text });
      await appearanceOf(request);
      createEmpty(reply);
      const { code, stderr } = await command.exited;
      expect(code).to.equal(0);
      return stderr;
    };
    const warning = (text) =>
      `stoptree: STOP_TIMEOUT_SECONDS is "${text}", which is not a number of seconds. Using 30.\n`;
    expect(await Promise.all(['', '30s', '5m', '-1'].map(warningFor))).to.eql(['', '', warning('5m'), warning('-1')]);
  });

  for (const [args, complaint] of [
    [[], 'a command is missing'],
    [['stop', 'now'], 'unknown command "stop now"'],
    [['stop', '--force'], "Unknown option '--force'"],
    [['stop', '--dir='], '--dir must not be empty'],
    [['stop', '--timeout', 'soon'], '--timeout must be a number of seconds, got "soon"'],
  ]) {
    it(`exits with 2, asks for nothing, and says: ${String(complaint)}`, async () => {
      const { request, startCli } = stopFolder();
      const { code, stderr } = await startCli(args).exited;
      expect([code, existsSync(request)]).to.eql([2, false]);
      expect(stderr).to.contain(complaint).and.contain('\nUsage: stoptree stop');
    });
  }

  it('has --help and --version', async () => {
    const { version } = JSON.parse(readFileSync(projectPath('package.json'), 'utf8'));
    const [help, printed] = await Promise.all(
      ['--help', '--version'].map((flag) => stopFolder().startCli([flag]).exited),
    );
    expect(help.code).to.equal(0);
    expect(help.stdout).to.match(/^Usage: stoptree stop[^]*STOP_TIMEOUT_SECONDS/);
    expect(printed).to.include({ code: 0, stdout: `${version}\n` });
  });
});
