import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { startScenario, WITH_IPC } from '../support/main.js';
import { startProgram } from '../support/program.js';

const RENAME = pathToFileURL(projectPath('spec/fixtures/node-internals/rename.js')).href;

const hiding = (field, env) => ({ env: { HIDDEN_FIELD: field, NODE_OPTIONS: `--import=${RENAME}`, ...env } });

function start(field, scenario, options = {}, spawnOptions = {}) {
  const args = [scenario, JSON.stringify({ grace: 60_000, ...options })];
  return startProgram('spec/fixtures/node-internals/scenarios.js', args, { ...hiding(field), ...spawnOptions });
}

function expectOneWarning(field, { stderr }) {
  const named = Array.from(stderr.matchAll(/has no (\w+) where stoptree looks/g), ([, name]) => name);
  expect(named, stderr).to.eql([`${field.slice(0, -1)}Z`]);
}

describe("without a private field of Node's, there is one warning", () => {
  const WHOLE_AND_LAST = /Connection: close\r\n.*all of it/s;
  for (const [fields, what, scenario, output] of [
    [['kOnMessageBegin', 'onIncoming', 'parser'], 'half a request is waited for', 'slowRequest', WHOLE_AND_LAST],
    [['_storeHeader', '_header', '_last'], 'the last answer says close', 'slowRequest', WHOLE_AND_LAST],
    [['_events'], 'a listener is called', 'slowRequest', WHOLE_AND_LAST],
    [['_handle'], 'an answer is delivered', 'slowRequest', WHOLE_AND_LAST],
    [['_parent', 'writeQueueSize'], 'a request over TLS is answered', 'slowSecureRequest', WHOLE_AND_LAST],
    [['_workers', '_usingWorkers'], 'a server closes', 'closeWithCallback', /closed/],
    [['reading'], "a command's output arrives", 'command', /printed/],
    [['emitClose'], 'a streamed reply is sent', 'streamedReply', /streamed/],
  ]) {
    for (const field of fields) {
      it(`for ${field}, and ${String(what)}`, async () => {
        const result = await start(field, scenario).exited;
        expectOneWarning(field, result);
        expect(result.stdout).to.match(output);
        expect(result.code).to.equal(0);
      });
    }
  }

  for (const field of ['_getActiveHandles', '_connections', '_unref', 'server']) {
    it(`for ${field}, and an exit over an unanswered request is not 0`, async () => {
      const result = await start(field, 'unansweredStream').exited;
      expectOneWarning(field, result);
      expect(result.code).to.equal(1);
    });
  }

  it('for reallyExit, and the process still dies of its signal', async () => {
    const result = await start('reallyExit', 'signalled', { reraise: true }).exited;
    expectOneWarning('reallyExit', result);
    expect(result.signal).to.equal('SIGTERM');
  });

  it('for kChannelHandle, and a long message still leaves', async () => {
    const program = start('kChannelHandle', 'longMessage', {}, WITH_IPC);
    const [message] = await once(program.child, 'message');
    expectOneWarning('kChannelHandle', await program.exited);
    expect(message).to.have.length(300_000);
  });

  it("for kStdioWantsMoreDataCallback, and a worker's output arrives", async () => {
    // A thread inherits the option that loads the hook.
    const result = await start('kStdioWantsMoreDataCallback', 'earlyWorkerOutput').exited;
    expectOneWarning('kStdioWantsMoreDataCallback', result);
    expect(result.stdout).to.equal('early and late');
  });

  it('for errorEmitted, and a failed write counts as a failure', async () => {
    const program = startScenario('exit-code', 'writesInStop', {}, hiding('errorEmitted'));
    await program.waitFor(/ready/);
    await once(program.child.stdout.destroy(), 'close');
    program.kill('SIGINT');
    const result = await program.exited;
    expectOneWarning('errorEmitted', result);
    expect(result.code).to.equal(1);
  });

  it("for the args of a tick, and `read` keeps a child's output, but not a flood that the program discards", async () => {
    const { code, stdout, stderr } = await startProgram('spec/fixtures/node-internals/wrapped-ticks.js').exited;
    expect([code, stdout, stderr.match(/has no \w+/g)]).to.eql([0, '5 bytes kept\n0 bytes kept\n', ['has no args']]);
  });

  it('for the args of a tick, and `read` rejects where it has dropped a flood that the program wants', async () => {
    const env = { NODE_OPTIONS: '--import ./spec/fixtures/node-internals/hide-tick-arguments.js' };
    const result = await startProgram('spec/fixtures/runtimes/programs.js', ['leftBehind'], { env }).exited;
    expect([result.code, result.stderr.match(/has no \w+/g)]).to.eql([0, ['has no args']]);
    expect(result.stdout).to.match(/^read\(ctx, stream\): .* dropped/);
  });

  it('for _repeat, and tracing still names what holds the process', async () => {
    const program = startScenario('silence', 'held', {}, hiding('_repeat', { STOPTREE_TRACE: '1' }));
    await program.waitFor(/Made here: /);
    expect(program.output.stderr).to.match(/server at listen/);
  });
});

describe("Node's private fields", () => {
  it('are read in lib/node-internals alone', () => {
    // These are documented for implementers of streams, or belong to pg, Express, Nest and readable-stream.
    const NOT_NODES = /^_(final|read$|writev?|router|subscriptionService|\w*[qQ]ue(ue|ry)|readableState\?\.endEmitted)/;
    const files = readdirSync(projectPath('lib'), { recursive: true }).filter((file) =>
      /^(?!node-internals).*\.ts$/.test(file),
    );
    const uses = files.flatMap(
      (file) => readFileSync(projectPath(`lib/${String(file)}`), 'utf8').match(/(?<=[.'])_[a-z][\w?.]*/g) ?? [],
    );
    expect(uses).not.to.eql([]);
    expect(uses.filter((use) => !NOT_NODES.test(use))).to.eql([]);
  });
});
