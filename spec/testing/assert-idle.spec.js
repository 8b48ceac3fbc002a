import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { background, consume, createLifecycle, every, iterate, sleep, step, wait } from 'stoptree';
import { runProcess } from 'stoptree/child';
import { callUnary } from 'stoptree/grpc';
import { serveHttp } from 'stoptree/http';
import { pipeline, read } from 'stoptree/stream';
import { assertIdle, testContext } from 'stoptree/testing';
import { runWorker, shareContext } from 'stoptree/worker';
import { startHeldEcho } from '../support/grpc.js';
import { lineOfCaller } from '../support/lines.js';
import { deferred, never, turn } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { subscription } from '../support/sources.js';
import { thrown } from '../support/thrown.js';

const FILE = fileURLToPath(import.meta.url);
const FOR_EVER = 'setInterval(() => {}, 1000)';

describe('assertIdle', () => {
  let root, client;
  const linesOfReport = () =>
    thrown(() => assertIdle(root))
      .message.replace(/(:\d+):\d+/g, '$1')
      .split('\n  ');
  beforeEach(async () => {
    root = testContext();
    ({ client } = await startHeldEcho());
  });
  afterEach(() => root.cancel());

  // Each is on one line, and gives its promise and that line.
  // prettier-ignore
  const starters = {
    'loop "every", begun': (ctx) => [every(ctx, 60_000, () => {}), lineOfCaller()],
    'loop "consume", begun': (ctx) => [consume(ctx, subscription(), () => {}), lineOfCaller()],
    'step "charge", begun': (ctx) => [step(ctx, 'charge', (own) => own.done), lineOfCaller()],
    '"worker code", begun': (ctx) => [runWorker(ctx, FOR_EVER, { eval: true, terminateAfter: 0 }), lineOfCaller()],
    '"process node", begun': (ctx) => [runProcess(ctx, process.execPath, ['-e', FOR_EVER]), lineOfCaller()],
    '"call /test.Echo/Unary", begun': (ctx) => [callUnary(ctx, (...rest) => client.unary({}, ...rest)), lineOfCaller()],
    'server "serveHttp", begun': (ctx) => [serveHttp(ctx, createServer(), { listen: LOOPBACK }), lineOfCaller()],
    'sleep(), called': (ctx) => [sleep(ctx, Infinity), lineOfCaller()],
    'wait(), called': (ctx) => [wait(ctx, never()), lineOfCaller()],
    'read(), called': (ctx) => [read(ctx, new PassThrough()), lineOfCaller()],
    'a listener from onDone, added': (ctx) => [ctx.onDone(() => {}), lineOfCaller()],
  };
  for (const [what, start] of Object.entries(starters)) {
    it(`names ${what} at its line, also below withoutCancel, until it has ended`, async () => {
      const ctx = root.withoutCancel().withCancel();
      const [work, line] = start(ctx);
      await turn();
      const expected = `${what} at ${FILE}:${line}`.replace(/^(loop|server)/, 'detached loop');
      expect(linesOfReport().map((text) => text.replace(/^(loop|server)/, 'detached loop'))).to.eql([
        '1 thing is still going on:',
        expected,
      ]);
      ctx.cancel();
      await Promise.allSettled([work]);
      assertIdle(root);
    });
  }

  it('names a pipeline, an iteration and a lifecycle', async () => {
    const pending = [pipeline(root, new PassThrough(), new PassThrough())];
    pending.push(iterate(root, subscription()).next());
    const app = createLifecycle(root);
    await turn();
    const calls = linesOfReport().map((text) => text.replace(/:\d+$/, ''));
    const names = ['pipeline', 'next', 'createLifecycle'];
    expect(calls.slice(1)).to.have.members(names.map((name) => `${name}(), called at ${FILE}`));
    root.cancel();
    await Promise.allSettled([...pending, app.stopped]);
    assertIdle(root);
  });

  it('names a step that outlives the cancellation of the root', async () => {
    const work = deferred();
    const running = step(root, 'deaf', () => work.promise);
    root.cancel();
    expect(linesOfReport()[1]).to.match(/^step "deaf"/);
    work.resolve();
    await running;
    assertIdle(root);
  });

  it('names a sleep directly below withoutCancel, which nothing can end', async () => {
    const sleeping = sleep(root.withoutCancel(), 1);
    root.cancel();
    expect(linesOfReport()[1]).to.match(/^sleep\(\)/);
    await sleeping;
    assertIdle(root);
  });

  it('counts the things of one line, and escapes names', () => {
    for (let count = 0; count < 3; count++) void step(root, 'two\nlines', (ctx) => ctx.done);
    expect(linesOfReport().join()).to.match(/^3 things are .*"two\\u000alines", begun at .* ×3$/);
  });

  it('passes for a signal, a `done` promise, a shared context, a removed listener and a context that is only live', () => {
    const ctx = root.withTimeout(60_000);
    expect([ctx.signal, ctx.done, shareContext(ctx), ctx.onDone(() => {})()]).not.to.include(undefined);
    assertIdle(root);
  });

  it('does not see what goes on under another root', () => {
    const other = testContext();
    void step(other, 'elsewhere', (ctx) => sleep(ctx, Infinity)).catch(() => {});
    expect(() => assertIdle(root)).not.to.throw();
    other.cancel();
  });

  it('accepts only a test root', () => {
    for (const wrong of [undefined, null, background, root.withCancel()]) {
      expect(() => assertIdle(wrong)).to.throw(TypeError, 'assertIdle(root): root must be the one that testContext');
    }
  });
});
