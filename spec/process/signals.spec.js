import { expect } from 'chai';
import sinon from 'sinon';
import { createKey, createLifecycle, snapshot } from 'stoptree';
import { main, signalContext, stopOnFile, stopOnSignal, StopRequest } from 'stoptree/process';
import { checkedRoot } from '../support/context.js';
import { startProgram } from '../support/program.js';
import { rejection } from '../support/promises.js';

const start = (scenario) => startProgram('spec/fixtures/process/signals.js', [scenario]);
const handlers = () => ['SIGINT', 'SIGTERM'].map((signal) => process.listenerCount(signal));

/** Sends each signal when the last one's echoes are over, and gives the exit with the lines after 'ready'. */
async function signalled(scenario, first, second) {
  const program = start(scenario);
  await program.waitFor(/ready/);
  program.kill(first);
  if (second) {
    await program.waitFor(/echoes over/);
    program.kill(second);
  }
  const { code, signal, stdout } = await program.exited;
  const lines = stdout.split('\n').filter((line) => !['ready', 'echoes over', ''].includes(line));
  return { exit: code ?? signal, lines };
}

describe('signalContext', () => {
  const ended = (signal) => `context "process" was cancelled: ${signal}`;

  for (const [behaviour, scenario, signals, lines, exit = 0] of [
    ['is cancelled by SIGINT', 'plain', ['SIGINT'], ['cancelled by SIGINT', ended('SIGINT')]],
    ['is cancelled by SIGTERM', 'plain', ['SIGTERM'], ['cancelled by SIGTERM', ended('SIGTERM')]],
    ['listens for the signals that it is given', 'custom', ['SIGHUP'], ['cancelled by SIGHUP', ended('SIGHUP')]],
    ['leaves other signals alone', 'custom', ['SIGTERM'], [], 'SIGTERM'],
    ['drains first, until its grace runs out', 'shortGrace', ['SIGTERM'], ['drained by SIGTERM', ended('SIGTERM')]],
    [
      'does not hold a finished program for the rest of its grace',
      'finishesInGrace',
      ['SIGINT'],
      ['drained by SIGINT'],
    ],
    ['keeps the process alive until a signal when told always', 'always', ['SIGTERM'], ['cancelled by SIGTERM']],
    [
      'swallows a doubled Ctrl-C, and ends its grace on a real second signal',
      'doubledUnderGrace',
      ['SIGINT', 'SIGTERM'],
      ['drained by SIGINT', ended('SIGTERM')],
    ],
    [
      'swallows an echo that waited behind a blocked event loop',
      'doubledWhileBlocked',
      ['SIGINT', 'SIGTERM'],
      ['drained by SIGINT', ended('SIGTERM')],
    ],
    [
      'survives a doubled Ctrl-C once cancelled, and then leaves a signal to act by default',
      'doubledAndStuck',
      ['SIGINT', 'SIGTERM'],
      ['cancelled by SIGINT'],
      'SIGTERM',
    ],
  ]) {
    it(behaviour, async () => {
      expect(await signalled(scenario, ...signals)).to.eql({ exit, lines });
    });
  }

  for (const [behaviour, scenario, stdout] of [
    ['lets a program that only uses onDone end by itself', 'onlyListens', ''],
    ["keeps the process alive while a descendant's done is pending, and no longer", 'awaitsChild', 'over\n'],
    ['keeps nothing alive when told never', 'never', ''],
  ]) {
    it(behaviour, async () => {
      expect(await start(scenario).exited).to.include({ code: 0, stdout, stderr: '' });
    });
  }

  it('gives a StopRequest as the cause', async () => {
    const root = signalContext({ signals: ['SIGWINCH'] });
    process.kill(process.pid, 'SIGWINCH');
    const { cause } = await root.done;
    expect(cause).to.be.instanceOf(StopRequest).and.include({ source: 'signal', signal: 'SIGWINCH' });
  });

  it('follows its parent, and leaves no handler when that ends it', () => {
    const before = handlers();
    const key = createKey('region');
    const parent = checkedRoot();
    const root = signalContext({ parent: parent.withValue(key, 'north') });
    expect([root.value(key), handlers()]).to.eql(['north', before.map((count) => count + 1)]);
    parent.cancel();
    expect(handlers()).to.eql(before);
    const late = signalContext({ parent });
    expect([late.err, handlers()]).to.eql([parent.err, before]);
    for (const ctx of [root, late]) ctx.cancel();
  });

  it('also listens for SIGBREAK on Windows', () => {
    sinon.stub(process, 'platform').value('win32');
    const on = sinon.stub(process, 'on');
    signalContext().cancel();
    expect(on.args.map(([signal]) => signal)).to.eql(['SIGINT', 'SIGTERM', 'SIGBREAK']);
  });
});

describe('stopOnSignal', () => {
  it('stops on the first signal, ends the grace on a real second, and leaves the exit to the program', async () => {
    const lines = ['drained by SIGTERM', 'SIGTERM cancelled slow'];
    expect(await signalled('lifecycle', 'SIGTERM', 'SIGINT')).to.eql({ exit: 0, lines });
  });

  it('leaves no handler once the lifecycle has stopped', async () => {
    const before = handlers();
    const app = createLifecycle(checkedRoot());
    stopOnSignal(app);
    expect(handlers()).to.eql(before.map((count) => count + 1));
    await app.stop();
    expect(handlers()).to.eql(before);
  });
});

describe('listening in a worker thread', () => {
  it('throws, and names shareContext', async () => {
    const { stdout } = await start('worker').exited;
    expect(stdout.match(/^\w+(?=\(.*shareContext)/gm)).to.eql(['signalContext', 'stopOnSignal', 'main']);
  });
});

describe('a wrong argument to stoptree/process', () => {
  const root = (options) => (app) => signalContext({ parent: app.context, ...options });

  for (const [message, attempt] of [
    [/^signalContext.*a process can catch, got "SIGKILL"/, root({ signals: ['SIGINT', 'SIGKILL'] })],
    [/^signalContext.*a process can catch, got "SIGSTOP"/, root({ signals: ['SIGSTOP'] })],
    [/^signalContext.*a process can catch, got "TERM"/, root({ signals: ['TERM'] })],
    [/^signalContext.*signals must be an array/, root({ signals: 'SIGINT' })],
    [/^signalContext.*grace must be a number/, root({ grace: '5s' })],
    [/^signalContext.*keepAlive must be a boolean/, root({ keepAlive: 1 })],
    [/^signalContext.*parent must be a Context/, root({ parent: {} })],
    [/^stopOnSignal.*app must be a Lifecycle/, (app) => stopOnSignal(app.context)],
    [/^stopOnFile.*options must be an object/, (app) => stopOnFile(app, '/run/app')],
    [/^stopOnFile.*dir must not be empty/, (app) => stopOnFile(app, { dir: '' })],
    [/^main.*setup must be a function/, () => main()],
    [/^main.*grace must not be negative/, () => main(() => {}, { grace: -1 })],
  ]) {
    it(`is refused with ${String(message)}, and installs nothing`, async () => {
      const before = handlers();
      const app = createLifecycle(checkedRoot());
      expect((await rejection(Promise.resolve(app).then(attempt))).message).to.match(message);
      expect([handlers(), snapshot(app.context).children]).to.eql([before, []]);
      await app.stop();
    });
  }
});
