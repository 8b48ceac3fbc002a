import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import { script } from 'stoptree/process';
import { tempFolder } from '../support/files.js';
import { startScenario } from '../support/main.js';
import { rejection } from '../support/promises.js';
import { listenBare } from '../support/sockets.js';

// A busy machine may need longer to unwind than the default allows.
const PATIENT = { cleanupTimeout: 60_000 };

const start = (scenario, options, spawnOptions) => startScenario('script', scenario, options, spawnOptions);
const run = (scenario, options) => start(scenario, options).exited;

async function interrupt(scenario, signal, options = PATIENT) {
  const program = start(scenario, options);
  await program.waitFor(/ready/);
  program.kill(signal);
  return program.exited;
}

describe('script', () => {
  it('refuses what is no function', async () => {
    expect(String(await rejection(script(1)))).to.equal(
      'TypeError: script(task, options): task must be a function, got 1.',
    );
  });

  describe('when its task returns', () => {
    for (const options of [{}, { log: 'json' }]) {
      it(`cleans up, flushes its output and exits, with no word of its own, given ${JSON.stringify(options)}`, async () => {
        const { code, stdout, stderr } = await run('returns', options);
        expect([code, stdout.length, stderr]).to.eql([0, 1_000_000, 'cleaned up\n']);
      });
    }

    for (const [behaviour, scenario, code, stderr] of [
      ['exits with process.exitCode', 'setsExitCode', 3, 'cleaned up\n'],
      ['waits for what it has detached', 'detaches', 0, 'sent\ncleaned up\n'],
      ['drains a service, and lets that finish what it has in hand', 'hasService', 0, 'cleaned up\n'],
      ['has left stdout as Node opened it', 'writesSynchronously', 0, '1000000\ncleaned up\n'],
    ]) {
      it(behaviour, async () => expect(await run(scenario)).to.include({ code, stderr }));
    }

    it('fails, once, if that cancels promises which nobody awaits', async () => {
      const { code, stderr } = await run('forgetsToAwait');
      expect(code).to.equal(1);
      expect(stderr).to.match(
        /^cleaned up\nstoptree: "script" failed: Work that nothing awaits was cut short: .* Await that work.\n$/,
      );
    });

    for (const scenario of [
      'forgetsToAwaitInside',
      'forgetsToAwaitAndGoesOn',
      'forgetsToAwaitTimeout',
      'forgetsToAwaitBesideService',
    ]) {
      it(`fails, once, if an inner context ends such a promise, as in ${scenario}`, async () => {
        const { code, stderr } = await run(scenario, PATIENT);
        expect(code).to.equal(1);
        expect(stderr.replace('cleaned up\n', '')).to.match(/^stoptree: "script" failed: .* Await that work.\n$/);
      });
    }

    for (const [scenario, options] of Object.entries({
      timesOutBesideService: {},
      forgetsToAwaitInside: { unhandledRejections: 'warn' },
    })) {
      it(`only warns of that, and counts no failure, in ${scenario} with ${JSON.stringify(options)}`, async () => {
        const { code, stderr } = await run(scenario, options);
        expect(stderr).to.include('ignoring an unhandled rejection').and.not.include('failure');
        expect(code).to.equal(0);
      });
    }

    it('lets a pipe between files finish, although nobody awaits it', async () => {
      const FILE = join(tempFolder(), 'text');
      writeFileSync(FILE, 'x'.repeat(300_000));
      expect(await start('forgetsToAwaitPipe', {}, { env: { FILE } }).exited).to.include({
        code: 0,
        stderr: 'cleaned up\n',
      });
      expect(gunzipSync(readFileSync(`${FILE}.gz`))).to.have.length(300_000);
    });

    for (const [scenario, name] of Object.entries({
      leavesChild: 'the child process cat',
      leavesWorker: 'a worker thread',
      leavesReader: 'the reading of stdin',
    })) {
      it(`names ${name}, which its exit cuts`, async () => {
        expect((await run(scenario)).stderr).to.include(`, cutting ${name}, which may have been idle`);
      });
    }

    it('names a fetch that it has only just begun, and a child process beside it', async () => {
      const port = await listenBare(createServer());
      const { stderr } = await start('leavesFetchAndChild', {}, { env: { PORT: port } }).exited;
      expect(stderr).to.match(/cutting .*(an HTTP call|a connection that was being opened)/);
      expect(stderr).to.include('the child process cat');
    });

    it('names an HTTP call that waits for its answer, and a child process beside it', async () => {
      const port = await listenBare(createServer());
      const { stderr } = await start('leavesCallAndChild', {}, { env: { PORT: port } }).exited;
      expect(stderr).to.include(`cutting an HTTP call to 127.0.0.1 port ${port}, the child process cat,`);
    });

    it('does not name a call whose answer has arrived, and is unread', async () => {
      const port = await listenBare(createServer((_, response) => response.end('ok')));
      expect(await start('readsOnlyStatus', {}, { env: { PORT: port } }).exited).to.include({ stderr: 'cleaned up\n' });
    });

    it('does not name what a cleanup has closed', async () => {
      expect(await run('closesWhatItLeaves')).to.include({ code: 0, stderr: 'cleaned up\n' });
    });

    it('names what it has cancelled, and what may have been idle', async () => {
      expect((await run('forgetsToAwaitForEach')).stderr).to.match(/stopped in .*, cutting forEach/);
    });
  });

  it('reports the task if app.stop() cancels it', async () => {
    const { code, stderr } = await run('stopsItself', PATIENT);
    expect(code).to.equal(1);
    expect(stderr).to.match(/not cleanly\n {2}cancelled:\n {4}script/);
  });

  describe('on a failure', () => {
    for (const [scenario, headline] of Object.entries({
      fails: '"script" failed',
      failsInSession: 'session "part" failed',
      failsElsewhere: 'unhandled rejection',
      failsInCleanup: 'cleanup "last" failed',
    })) {
      it(`prints the error once as ${headline}, cancels the rest, cleans up and exits with 1`, async () => {
        const { code, stderr } = await run(scenario, PATIENT);
        expect(code).to.equal(1);
        expect(stderr).to.match(
          new RegExp(`^stoptree: ${headline}: Error: the task broke\n( {4}at .*\n)+cleaned up\n$`),
        );
      });
    }

    it("prints the lines of an error's message as marked lines, and escapes other control characters", async () => {
      const { stderr } = await run('failsInLines', PATIENT);
      expect(stderr).to.include('"script" failed: Error: first\n  | stoptree: second\n  | \\u001b[2J\n    at ');
    });

    it('takes a task that nothing can wake for one, and does not hang', async () => {
      const { code, stderr } = await run('stalls', { cleanupTimeout: 1000 });
      expect(code).to.equal(1);
      expect(stderr).to.match(/^stoptree: "script" failed: The task is waiting, and nothing .*\ncleaned up\n/);
    });

    it('takes a timeout for one', async () => {
      const stderr = 'stoptree: "script" failed: context "slow" timed out\ncleaned up\n';
      expect(await run('timesOut')).to.include({ code: 1, stderr });
    });

    it('gives it to the log, and nothing else', async () => {
      const [entry, ...rest] = (await run('fails', { ...PATIENT, log: 'json' })).stderr.split('\n');
      expect([JSON.parse(entry).error.message, rest]).to.eql(['the task broke', ['cleaned up', '']]);
    });
  });

  describe('on a signal', () => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      it(`unwinds, cleans up and dies of ${signal}, with no word of its own`, async () => {
        expect(await interrupt('waits', signal)).to.include({ signal, stderr: 'unwound\ncleaned up\n' });
      });
    }

    for (const [behaviour, scenario] of [
      ['dies of it also if the task catches the cancellation', 'swallows'],
      ['cancels at once what the task has left running', 'detachesForLong'],
    ]) {
      it(behaviour, async () => {
        expect(await interrupt(scenario, 'SIGINT')).to.include({ signal: 'SIGINT', stderr: 'unwound\ncleaned up\n' });
      });
    }

    for (const scenario of ['signalledInCleanup', 'signalledWhileBusy']) {
      it(`dies of it also if the task has finished, as in ${scenario}`, async () => {
        expect(await run(scenario, PATIENT)).to.include({ signal: 'SIGINT', stderr: 'cleaned up\n' });
      });
    }

    for (const scenario of ['awaitsDone', 'readsLines', 'readsChunks']) {
      it(`ends a task that ${scenario}, with no word of its own`, async () => {
        expect(await interrupt(scenario, 'SIGINT')).to.include({ signal: 'SIGINT', stderr: 'cleaned up\n' });
      });
    }

    for (const scenario of ['execs', 'execsSynchronously', 'hearsSignalAfterChild']) {
      it(`does not print the death of a child that the signal has reached too, if it ${scenario}`, async () => {
        expect(await run(scenario, PATIENT)).to.include({ signal: 'SIGINT', stderr: 'cleaned up\n' });
      });
    }

    it('fails for the death of a child that the signal has reached alone', async () => {
      const { code, stderr } = await run('hasChildKilledAlone', PATIENT);
      expect(code).to.equal(1);
      expect(stderr).to.match(/^stoptree: "script" failed: Error: Command failed: kill -INT[^]*\ncleaned up\n$/);
    });

    it('drains first if it has a grace', async () => {
      const result = await interrupt('finishesOnDrain', 'SIGTERM', { grace: 60_000 });
      expect(result).to.include({ signal: 'SIGTERM', stderr: 'finished\ncleaned up\n' });
    });

    it('exits with a code if reraise is off', async () => {
      expect(await interrupt('waits', 'SIGINT', { ...PATIENT, reraise: false })).to.include({ code: 130 });
    });

    it('prints a failure that comes while it unwinds', async () => {
      const { signal, stderr } = await interrupt('failsLate', 'SIGINT');
      expect([signal, stderr.match(/the task broke/g).length]).to.eql(['SIGINT', 1]);
    });

    it('reports what would not stop', async () => {
      const { signal, stderr } = await interrupt('isStuck', 'SIGINT', { cleanupTimeout: 1000 });
      expect(signal).to.equal('SIGINT');
      expect(stderr).to.match(/^cleaned up\nstoptree: stopped in .*\n {2}abandoned:\n {4}script .*\n {6}deaf /);
    });

    it('lets a command end before the cleanups, although Promise.all has rejected with the worker', async () => {
      const program = start('hasWorkerAndCommand', PATIENT);
      await Promise.all([program.waitFor(/worker ready/), program.waitFor(/command ready/)]);
      program.killGroup('SIGINT');
      expect(await program.exited).to.include({ signal: 'SIGINT', stderr: 'the command ended\ncleaned up\n' });
    });
  });

  describe('when the reader of its output has gone', () => {
    async function closeStdout(scenario, spawnOptions) {
      const program = start(scenario, PATIENT, spawnOptions);
      await program.waitFor(/a line/);
      await once(program.child.stdout.destroy(), 'close');
      return program;
    }

    for (const scenario of ['logs', 'pipes', 'awaitsDrain']) {
      it(`cleans up and dies of SIGPIPE, with no word of its own, if it ${scenario}`, async () => {
        expect(await (await closeStdout(scenario)).exited).to.include({ signal: 'SIGPIPE', stderr: 'cleaned up\n' });
      });
    }

    for (const env of [{}, { PRINT_FIRST: '1' }]) {
      it(`ends at the first line that fails, which console.log hides, given ${JSON.stringify(env)}`, async () => {
        const program = start('logsOnceMore', PATIENT, { env });
        await program.waitFor(/ready/);
        await once(program.child.stdout.destroy(), 'close');
        program.kill('SIGWINCH');
        expect(await program.exited).to.include({ signal: 'SIGPIPE', stderr: 'cleaned up\n' });
      });
    }

    it('does not take the breaking of another pipe for that', async () => {
      const { code, stderr } = await run('breaksAnotherPipe');
      expect([code, stderr.includes('write EPIPE')]).to.eql([1, true]);
    });
  });
});
