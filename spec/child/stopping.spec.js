import { once } from 'node:events';
import { expect } from 'chai';
import sinon from 'sinon';
import { runProcess } from 'stoptree/child';
import { checkedRoot } from '../support/context.js';
import { isRunning } from '../support/processes.js';
import { hasSettled, rejection } from '../support/promises.js';
import { grandchild, IDLE, startScript } from './scripts.js';

const STUBBORN = `trap 'echo asked' TERM; echo $$; ${IDLE}`;

const fakeTimeouts = () => sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });

describe('runProcess, when its context ends', () => {
  for (const { options, signal } of [
    { options: {}, signal: 'SIGTERM' },
    { options: { stopSignal: 'SIGHUP' }, signal: 'SIGHUP' },
    { options: { detached: false }, signal: 'SIGTERM' },
  ]) {
    it(`sends ${signal} given ${JSON.stringify(options)}, and rejects with ctx.err once the command is gone`, async () => {
      const root = checkedRoot();
      const { result, child } = await startScript(root, 'echo $$; exec sleep 60', options);
      root.cancel();
      expect(await rejection(result)).to.equal(root.err);
      expect(child.signalCode).to.equal(signal);
    });
  }

  it('rejects with the deadline', async () => {
    const ctx = checkedRoot().withTimeout(20);
    expect(await rejection(runProcess(ctx, 'sleep', ['60']))).to.include({ code: 'DEADLINE_EXCEEDED' });
    ctx.cancel();
  });

  it('lets the command tidy up, and rejects although it exits with 0', async () => {
    const root = checkedRoot();
    const script = `trap 'echo tidied; exit 0' TERM; echo $$; ${IDLE}`;
    const { result, lines } = await startScript(root, script, { killAfter: Infinity });
    root.cancel();
    expect(await rejection(result)).to.equal(root.err);
    expect(lines()).to.eql(['tidied']);
  });

  for (const { options, ms } of [
    { options: {}, ms: 500 },
    { options: { killAfter: 30_000 }, ms: 30_000 },
  ]) {
    it(`kills a command that ignores SIGTERM after ${ms} ms, given ${JSON.stringify(options)}`, async () => {
      const root = checkedRoot();
      const { result, child, waitFor } = await startScript(root, STUBBORN, options);
      const [clock, kill] = [fakeTimeouts(), sinon.spy(process, 'kill')];
      root.cancel();
      await waitFor('asked');
      clock.tick(ms - 1);
      expect(kill.args).to.eql([[-child.pid, 'SIGTERM']]);
      clock.tick(1);
      expect(await rejection(result)).to.equal(root.err);
      expect(child.signalCode).to.equal('SIGKILL');
    });
  }

  it('leaves no timer when the command obeys', async () => {
    const root = checkedRoot();
    const { result } = await startScript(root, 'echo $$; exec sleep 60');
    const clock = fakeTimeouts();
    root.cancel();
    await rejection(result);
    expect(clock.countTimers()).to.equal(0);
  });

  it('gives what a shell wrapped its time, although the shell dies at once', async () => {
    const root = checkedRoot();
    const script = `${grandchild('sleep 0.1; echo tidied; exit')} wait`;
    const { result, pid, lines } = await startScript(root, script, { killAfter: Infinity });
    root.cancel();
    expect(await rejection(result)).to.equal(root.err);
    expect([lines(), isRunning(pid)]).to.eql([['tidied'], false]);
  });

  it('kills a grandchild that ignores SIGTERM and holds the pipes', async () => {
    const root = checkedRoot();
    const { result, pid } = await startScript(root, `${grandchild('')} wait`, { killAfter: 50 });
    root.cancel();
    expect(await rejection(result)).to.equal(root.err);
    expect(isRunning(pid)).to.equal(false);
  });
});

describe('runProcess, when the command leaves a process behind', () => {
  beforeEach(() => sinon.stub(console, 'error'));

  it('asks it to stop, and resolves once it has', async () => {
    const script = `${grandchild('echo asked; exit')} cat`;
    const { result, child, pid, lines } = await startScript(checkedRoot(), script, { killAfter: Infinity });
    child.stdin.end();
    await result;
    expect([lines(), isRunning(pid)]).to.eql([['asked'], false]);
  });

  it("kills one that stays, and reports the command's own failure", async () => {
    const { result, child, pid } = await startScript(checkedRoot(), `${grandchild('')} cat; exit 4`, { killAfter: 50 });
    child.stdin.end();
    expect(await rejection(result)).to.include({ exitCode: 4 });
    expect(isRunning(pid)).to.equal(false);
  });

  it('still succeeds when a cancellation comes after the command has succeeded', async () => {
    const root = checkedRoot();
    const { result, child, pid } = await startScript(root, `${grandchild('')} cat`, { killAfter: 50 });
    child.stdin.end();
    await once(child, 'exit');
    root.cancel();
    await result;
    expect(isRunning(pid)).to.equal(false);
  });
});

describe('runProcess, on a drain', () => {
  it('starts and carries on by default', async () => {
    const root = checkedRoot();
    const before = await startScript(root, 'echo $$; cat');
    root.drain();
    const after = await startScript(root, 'echo $$; cat');
    for (const { child, result, lines } of [before, after]) {
      child.stdin.end('finished\n');
      await result;
      expect(lines()).to.eql(['finished']);
    }
  });

  describe("with stopOn: 'drain'", () => {
    const options = { stopOn: 'drain' };

    for (const { how, trap, ending } of [
      { how: 'dies of the signal', trap: '-', ending: [null, 'SIGTERM'] },
      { how: 'exits with 0', trap: 'exit 0', ending: [0, null] },
      { how: 'reports the signal as a shell does', trap: 'exit 143', ending: [143, null] },
    ]) {
      it(`resolves when the command ${how}`, async () => {
        const root = checkedRoot();
        const { result, child } = await startScript(root, `trap '${trap}' TERM; echo $$; ${IDLE}`, options);
        root.drain();
        await result;
        expect([child.exitCode, child.signalCode]).to.eql(ending);
      });
    }

    it('rejects when the command fails while it stops', async () => {
      const root = checkedRoot();
      const { result } = await startScript(root, `trap 'exit 2' TERM; echo $$; ${IDLE}`, options);
      root.drain();
      expect(await rejection(result)).to.include({ name: 'ProcessError', exitCode: 2 });
    });

    it('signals once, and counts killAfter only from the cancellation', async () => {
      const root = checkedRoot();
      const { result, child, waitFor } = await startScript(root, STUBBORN, options);
      const [clock, kill] = [fakeTimeouts(), sinon.spy(process, 'kill')];
      root.drain();
      await waitFor('asked');
      clock.tick(60_000);
      root.cancel();
      clock.tick(499);
      expect(kill.args).to.eql([[-child.pid, 'SIGTERM']]);
      expect(await hasSettled(result)).to.equal(false);
      clock.tick(1);
      expect(await rejection(result)).to.equal(root.err);
    });

    it('starts nothing under a context that is draining already', async () => {
      const [root, onSpawn] = [checkedRoot(), sinon.spy()];
      root.drain();
      await runProcess(root, 'true', [], { ...options, onSpawn });
      expect(onSpawn.callCount).to.equal(0);
    });
  });
});

describe('a stopSignal that cannot be sent, as on Windows', () => {
  function refuseHangUp(child) {
    const kill = child.kill.bind(child);
    child.kill = (signal) => {
      if (signal === 'SIGHUP') throw Object.assign(new Error('kill ENOSYS'), { code: 'ENOSYS' });
      return kill(signal);
    };
  }
  const options = { detached: false, stopSignal: 'SIGHUP', killAfter: 10 };

  it('still leads to the kill', async () => {
    const ctx = checkedRoot();
    const { child, result } = await startScript(ctx, `trap '' TERM; echo $$; ${IDLE}`, options);
    refuseHangUp(child);
    ctx.cancel();
    expect([await rejection(result), child.signalCode]).to.eql([ctx.err, 'SIGKILL']);
  });

  it('is replaced by SIGTERM, which ends a daemon normally', async () => {
    const ctx = checkedRoot();
    const { child, result } = await startScript(ctx, 'echo $$; exec sleep 600', { ...options, stopOn: 'drain' });
    refuseHangUp(child);
    ctx.drain();
    await result;
    expect(child.signalCode).to.equal('SIGTERM');
  });
});
