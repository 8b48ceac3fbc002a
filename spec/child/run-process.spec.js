import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { snapshot } from 'stoptree';
import { ProcessError, runProcess } from 'stoptree/child';
import { checkedRoot } from '../support/context.js';
import { tempFolder } from '../support/files.js';
import { isRunning } from '../support/processes.js';
import { deferred, rejection } from '../support/promises.js';
import { startScript } from './scripts.js';

describe('runProcess', () => {
  it("resolves when the command succeeds, having passed on its arguments and spawn's options", async () => {
    const cwd = realpathSync(tempFolder());
    const output = deferred();
    await runProcess(checkedRoot(), 'sh', ['-c', 'echo "$0|$WORD|$(pwd)"', 'two words; $HOME'], {
      cwd,
      env: { ...process.env, WORD: 'set' },
      stdio: 'pipe',
      onSpawn: (child) => output.resolve(text(child.stdout)),
    });
    expect(await output.promise).to.equal(`two words; $HOME|set|${cwd}\n`);
  });

  for (const [script, message, exitCode, signal] of [
    ['exit 3', '"sh" exited with code 3', 3, null],
    ['exit 143', '"sh" exited with code 143', 143, null],
    ['kill -TERM $$', '"sh" died of SIGTERM', null, 'SIGTERM'],
  ]) {
    it(`rejects with a ProcessError after \`${script}\``, async () => {
      const error = await rejection(runProcess(checkedRoot(), '/bin/sh', ['-c', script]));
      expect(error).to.be.instanceOf(ProcessError).and.include({ name: 'ProcessError', message, exitCode, signal });
    });
  }

  it("keeps a shell's arguments and variables out of the error, as they may be secrets", async () => {
    const messageOf = async (line) => (await rejection(runProcess(checkedRoot(), line, [], { shell: true }))).message;
    expect(await messageOf(' false --password=secret')).to.equal('"false" exited with code 1');
    expect(await messageOf('KEY="top secret" false')).to.equal('"shell" exited with code 1');
  });

  for (const { what, code, command, options } of [
    { what: 'a missing command', code: 'ENOENT', command: 'stoptree-no-such-command', options: {} },
    {
      what: 'a missing command with pipes',
      code: 'ENOENT',
      command: 'stoptree-no-such-command',
      options: { stdio: 'pipe' },
    },
    { what: 'a missing folder', code: 'ENOENT', command: 'true', options: { cwd: '/stoptree-no-such-folder' } },
    { what: 'a file that is no program', code: 'EACCES', command: '/dev/null', options: {} },
  ]) {
    it(`rejects with ${code} for ${what}, and does not call onSpawn`, async () => {
      const onSpawn = sinon.spy();
      const error = await rejection(runProcess(checkedRoot(), command, [], { ...options, onSpawn }));
      expect([error.code, onSpawn.callCount]).to.eql([code, 0]);
    });
  }

  it('starts nothing under a context that is done', async () => {
    const [root, file] = [checkedRoot(), join(tempFolder(), 'ran')];
    root.cancel();
    expect(await rejection(runProcess(root, 'touch', [file]))).to.equal(root.err);
    expect(existsSync(file)).to.equal(false);
  });

  it('stops the command and rejects with what onSpawn throws', async () => {
    const failure = new Error('no pipe');
    let pid;
    const onSpawn = (child) => {
      pid = child.pid;
      throw failure;
    };
    expect(await rejection(runProcess(checkedRoot(), 'sleep', ['60'], { onSpawn }))).to.equal(failure);
    expect(isRunning(pid)).to.equal(false);
  });

  it('shows in a snapshot while it runs, and leaves no context or exit listener', async () => {
    const root = checkedRoot();
    const listeners = process.listenerCount('exit');
    const scripts = await Promise.all([1, 2].map(() => startScript(root, 'echo $$; cat')));
    expect(snapshot(root).children.map(({ name }) => name)).to.eql(['process sh', 'process sh']);
    expect(process.listenerCount('exit')).to.equal(listeners + 1);

    for (const { child } of scripts) child.stdin.end();
    await Promise.all(scripts.map(({ result }) => result));
    expect(snapshot(root).children).to.eql([]);
    expect(process.listenerCount('exit')).to.equal(listeners);
  });

  it('rejects for a missing context', async () => {
    expect((await rejection(runProcess('true'))).message).to.include('ctx must be a Context');
  });

  for (const { args, Kind, message } of [
    { args: [7], Kind: TypeError, message: 'command must be a string, got 7' },
    { args: ['true', { cwd: '/' }], Kind: TypeError, message: 'args must be an array of strings' },
    { args: ['true', [], 'pipe'], Kind: TypeError, message: 'options must be an object' },
    {
      args: ['true', [], { stopOn: 'done' }],
      Kind: RangeError,
      message: `stopOn must be 'cancel' or 'drain', got "done"`,
    },
    {
      args: ['true', [], { stopSignal: 'TERM' }],
      Kind: RangeError,
      message: 'stopSignal must name a signal, got "TERM"',
    },
    { args: ['true', [], { killAfter: -1 }], Kind: RangeError, message: 'killAfter must not be negative' },
    { args: ['true', [], { killAfter: '1s' }], Kind: TypeError, message: 'killAfter must be a number' },
    { args: ['true', [], { onSpawn: true }], Kind: TypeError, message: 'onSpawn must be a function' },
    { args: ['true', [], { timeout: 5 }], Kind: TypeError, message: 'timeout must be left out' },
    { args: ['true', [], { signal: AbortSignal.abort() }], Kind: TypeError, message: 'signal must be left out' },
  ]) {
    it(`says that ${message}`, async () => {
      const error = await rejection(runProcess(checkedRoot(), ...args));
      expect(error).to.be.instanceOf(Kind);
      expect(error.message).to.include(message);
    });
  }
});
