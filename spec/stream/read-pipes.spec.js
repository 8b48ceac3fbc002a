import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { runProcess } from 'stoptree/child';
import { read } from 'stoptree/stream';
import { checkedRoot } from '../support/context.js';
import { MEGABYTE } from '../support/memory.js';
import { startProgram } from '../support/program.js';
import { rejection, turn } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

describe("read from a child's pipe", () => {
  let ctx;
  beforeEach(() => {
    ctx = checkedRoot();
  });

  async function readRest(stream) {
    let rest = '';
    for (let chunk = await read(ctx, stream); chunk; chunk = await read(ctx, stream)) rest += String(chunk);
    return rest;
  }

  /** A shell whose first line has been read. It runs `script` once its stdin ends. Descriptor 3 is a further pipe. */
  async function startAndRead(script) {
    const child = spawn('sh', ['-c', `echo ready; cat; ${script}`], { stdio: ['pipe', 'pipe', 'ignore', 'pipe'] });
    afterSpec(() => {
      for (const pipe of child.stdio) pipe?.destroy();
    });
    expect(String(await read(ctx, child.stdout))).to.equal('ready\n');
    return child;
  }

  it('gets what was unread when the child exited, and does not hold up its close', async () => {
    const child = await startAndRead('echo rest');
    child.stdin.end();
    await once(child, 'close');
    expect(await readRest(child.stdout)).to.equal('rest\n');
  });

  it('gets it whatever the program has done to stack traces', async () => {
    const prepareStackTrace = Reflect.get(Error, 'prepareStackTrace');
    afterSpec(() => (Error.prepareStackTrace = prepareStackTrace));
    Error.prepareStackTrace = () => 'hidden';
    const child = await startAndRead('echo rest');
    const resume = child.stdout.resume.bind(child.stdout);
    child.stdout.resume = () => resume();
    child.stdin.end();
    await once(child, 'close');
    expect(await readRest(child.stdout)).to.equal('rest\n');
  });

  it('gets it after a read that gave up, and after runProcess has resolved', async () => {
    let child;
    const running = runProcess(ctx, 'cat', [], { stdio: 'pipe', onSpawn: (spawned) => (child = spawned) });
    const impatient = ctx.withCancel();
    const reading = read(impatient, child.stdout);
    impatient.cancel();
    await rejection(reading);
    child.stdin.end('rest');
    await running;
    expect(await readRest(child.stdout)).to.equal('rest');
  });

  it('makes a process that the child left behind wait, rather than keep all that it writes', async () => {
    const child = await startAndRead(`{ cat <&3; head -c ${16 * MEGABYTE} /dev/zero; } &`);
    child.stdin.end();
    await once(child, 'exit');
    child.stdio[3].end();
    await once(child.stdout, 'pause');
    expect(child.stdout.bytesRead).to.be.below(8 * MEGABYTE);
    expect(await readRest(child.stdout)).to.have.lengthOf(16 * MEGABYTE);
  });

  it('gets an error that comes after the exit', async () => {
    const failure = new Error('failed');
    const child = await startAndRead('cat <&3 &');
    child.stdin.end();
    await once(child, 'exit');
    await turn();
    child.stdout.destroy(failure);
    await turn();
    expect(await rejection(read(ctx, child.stdout))).to.equal(failure);
  });

  it('keeps nothing that the program discards on purpose', async () => {
    const child = await startAndRead(`head -c ${16 * MEGABYTE} /dev/zero`);
    child.stdout.resume();
    child.stdin.end();
    await once(child, 'close');
    expect(await readRest(child.stdout)).to.equal('');
  });

  for (const when of ['before', 'after']) {
    it(`leaves the rest to another reader that comes ${when} the exit`, async () => {
      const child = await startAndRead('{ cat <&3; echo rest; } &');
      const early = when === 'before' ? text(child.stdout) : undefined;
      child.stdin.end();
      await once(child, 'exit');
      await turn();
      child.stdio[3].end();
      expect([await (early ?? text(child.stdout)), await readRest(child.stdout)]).to.deep.equal(['rest\n', '']);
    });
  }
});

describe('a program that has read from its stdin', () => {
  /** Sends each of `words` once the one before has been echoed. */
  async function converse(way, words) {
    const program = startProgram('spec/fixtures/stream/stdin.js', [way]);
    for (const word of words) {
      program.child.stdin.write(word);
      await program.waitFor(new RegExp(`got ${word}|drained`));
    }
    const { code, stdout } = await program.exited;
    return [code, stdout];
  }

  for (const { what, way, words, output } of [
    { what: 'one chunk', way: 'once', words: ['a'], output: 'got a\n' },
    { what: 'a read that gave up', way: 'giveUp', words: [], output: 'gave up\n' },
    { what: 'a consume that was drained', way: 'drain', words: ['a'], output: 'drained\n' },
    { what: 'further reads', way: 'again', words: [...'abcde'], output: 'got a\ngot b\ngot c\ngot d\ngot e\n' },
    { what: "a read and a 'data' listener", way: 'listen', words: ['a', 'b'], output: 'got a\ngot b\n' },
  ]) {
    it(`ends by itself after ${what}`, async () => {
      expect(await converse(way, words)).to.deep.equal([0, output]);
    });
  }
});
