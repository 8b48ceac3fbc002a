import { createReadStream, createWriteStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGzip, gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import { pipeline } from 'stoptree/stream';
import { checkedRoot } from '../support/context.js';
import { projectPath, tempFolder } from '../support/files.js';
import { startProgram } from '../support/program.js';
import { rejection, turn } from '../support/promises.js';
import { collect, streamKinds } from '../support/sources.js';

describe('pipeline', () => {
  const failure = new Error('failed');
  let ctx;
  beforeEach(() => {
    ctx = checkedRoot();
  });

  it('does not wait for stdout to close, which it never does', async () => {
    const { stdout, stderr } = await startProgram('spec/fixtures/stream/stdout.js').exited;
    expect(stdout).to.equal('a line\n');
    expect(Number(stderr), 'turns of the event loop').to.be.within(0, 10);
  });

  it('pipes a real file through gzip, whatever a drain says', async () => {
    const [from, to] = [projectPath('package.json'), join(tempFolder(), 'copy.gz')];
    const piping = pipeline(ctx, createReadStream(from), createGzip(), createWriteStream(to));
    ctx.drain();
    expect(await piping).to.equal(undefined);
    expect(gunzipSync(readFileSync(to))).to.deep.equal(readFileSync(from));
  });

  it('takes the stages as an array, and options that are empty or undefined', async () => {
    for (const options of [[], [undefined], [{}]]) {
      const last = new PassThrough();
      await pipeline(ctx, [Readable.from(['a']), last], ...options);
      expect(await text(last)).to.equal('a');
    }
  });

  it('aborts the signal that it gives to a function', async () => {
    let signal;
    const piping = pipeline(ctx, new PassThrough(), (source, options) => (({ signal } = options), collect(source)));
    ctx.cancel();
    expect([await rejection(piping), signal.aborted]).to.deep.equal([ctx.err, true]);
  });

  it('is also cancelled by the signal in its options', async () => {
    const controller = new AbortController();
    const stages = [new PassThrough(), new PassThrough()];
    const piping = pipeline(ctx, ...stages, { signal: controller.signal });
    controller.abort('why');
    expect(await rejection(piping)).to.include({ name: 'AbortError', cause: 'why' });
    expect(stages.map(({ destroyed }) => destroyed)).to.deep.equal([true, true]);
  });

  it('closes a source that the last stage did not read to its end', async () => {
    const { stream, isClosed } = streamKinds['a web stream']('a', 'b');
    const first = async (source) => (await source[Symbol.asyncIterator]().next()).value;
    expect([await pipeline(ctx, stream, first), isClosed()]).to.deep.equal(['a', true]);
  });

  it('leaves to the caller the outer side of a web pair at either end', async () => {
    const [first, last] = [new TransformStream(), new TransformStream()];
    const piping = pipeline(ctx, first, last);
    const [writer, output] = [first.writable.getWriter(), collect(last.readable)];
    await Promise.all([writer.write('a'), writer.close(), piping]);
    expect(await output).to.deep.equal(['a']);
  });

  it("rejects with the error of a web sink, and with Node's own for what is no stage", async () => {
    const sink = new WritableStream({ write: () => Promise.reject(failure) });
    expect(await rejection(pipeline(ctx, ['a', 'b'], sink))).to.equal(failure);
    expect(await rejection(pipeline(ctx, 5, new PassThrough()))).to.include({ code: 'ERR_INVALID_ARG_TYPE' });
  });

  it('rejects with what a generator throws while it reads a Node stream', async () => {
    async function* failing(source) {
      for await (const chunk of source) yield await Promise.reject(chunk && failure);
    }
    const { stream } = streamKinds['a Node stream']('a');
    expect(await rejection(pipeline(ctx, stream, new PassThrough(), failing, new PassThrough()))).to.equal(failure);
  });

  it('takes on the error of a file that it never began to use', async () => {
    const missing = join(tempFolder(), 'no', 'file');
    const stages = [createReadStream(missing), createWriteStream(missing)];
    const closed = stages.map((stage) => new Promise((resolve) => stage.on('close', resolve)));
    ctx.cancel();
    expect(await rejection(pipeline(ctx, ...stages))).to.equal(ctx.err);
    await Promise.all(closed);
  });

  it('rejects a missing context, and too few stages', async () => {
    const call = 'TypeError: pipeline(ctx, ...stages):';
    expect(String(await rejection(pipeline(['a'], new PassThrough())))).to.include(`${call} ctx must be a Context`);
    expect(String(await rejection(pipeline(ctx, new PassThrough())))).to.equal(
      `${call} it needs at least 2 stages, got 1.`,
    );
  });

  describe('with `end: false`', () => {
    const lasts = {
      'a Node stream': () => {
        const last = new PassThrough();
        return { last, finish: (chunk) => text(last.end(chunk)) };
      },
      'a web stream': () => {
        const chunks = [];
        const last = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
        const finish = (chunk) =>
          last
            .getWriter()
            .write(chunk)
            .then(() => chunks.join(''));
        return { last, finish };
      },
    };
    for (const [kind, open] of Object.entries(lasts)) {
      it(`leaves ${kind} open for more after a success, a failure or a cancel`, async () => {
        const { last, finish } = open();
        const options = { end: false };
        await pipeline(ctx, Readable.from(['a']), last, options);
        await pipeline(ctx, ['b'], last, options);
        expect(await rejection(pipeline(ctx, [Promise.reject(failure)], last, options))).to.equal(failure);
        const cancelled = pipeline(ctx, new PassThrough(), last, options);
        await turn();
        ctx.cancel();
        await Promise.all([cancelled, pipeline(ctx, ['never'], last, options)].map(rejection));
        await turn();
        expect(await finish('c')).to.equal('abc');
      });
    }
  });
});
