import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import sinon from 'sinon';
import { background, snapshot } from 'stoptree';
import { turn } from '../support/promises.js';

const listenersOn = (signal) => getEventListeners(signal, 'abort').length;

describe('ctx.signal', () => {
  it('is a real AbortSignal, which aborts inside cancel with err as its reason', () => {
    const root = background.withCancel();
    const { signal } = root.withCancel();
    const listener = sinon.fake();
    signal.addEventListener('abort', listener);
    expect(signal).to.be.instanceOf(AbortSignal).and.include({ aborted: false });
    root.cancel();
    expect(listener.callCount).to.equal(1);
    expect(signal.reason).to.equal(root.err);
  });

  it('is aborted when first read after the end', () => {
    const ctx = background.withTimeout(0);
    expect(ctx.signal).to.include({ aborted: true, reason: ctx.err });
  });

  it('takes any number of listeners without a warning', async () => {
    const emitWarning = sinon.stub(process, 'emitWarning');
    const { signal } = background.withCancel();
    for (let count = 0; count < 50; count++) signal.addEventListener('abort', () => {});
    await turn();
    expect(emitWarning.args).to.deep.equal([]);
  });

  it("works where AbortController is not Node's own, as under jsdom", () => {
    class OtherController {
      signal = { aborted: false };
      abort(reason) {
        Object.assign(this.signal, { aborted: true, reason });
      }
    }
    sinon.stub(globalThis, 'AbortController').value(OtherController);
    const ctx = background.withCancel();
    const { signal } = ctx;
    ctx.cancel();
    expect(signal).to.deep.equal({ aborted: true, reason: ctx.err });
  });
});

describe('the signal option', () => {
  let controller, signal;
  beforeEach(() => {
    controller = new AbortController();
    ({ signal } = controller);
  });

  it('cancels the child with the reason as its cause, and not the parent', () => {
    const parent = background.withCancel();
    const ctx = parent.withCancel({ signal });
    const cause = new Error('why');
    controller.abort(cause);
    expect(ctx.err).to.include({ code: 'CANCELLED', cause, message: 'context was cancelled: why' });
    expect(snapshot(parent)).to.include({ state: 'active', others: 0 });
  });

  it('counts a reason named TimeoutError as a deadline', () => {
    const reason = new DOMException('too slow', 'TimeoutError');
    const ctx = background.withCancel({ signal });
    controller.abort(reason);
    expect(ctx.err).to.include({ name: 'TimeoutError', code: 'DEADLINE_EXCEEDED', cause: reason });
  });

  it('follows the first of several to abort, and leaves the others', () => {
    const other = new AbortController().signal;
    const ctx = background.withCancel({ signal: [other, signal, other] });
    controller.abort('why');
    expect(ctx.err.cause).to.equal('why');
    expect([other, signal].map(listenersOn)).to.deep.equal([0, 0]);
  });

  it('leaves the child born done for one that has aborted, with no listener on the others', () => {
    const other = new AbortController().signal;
    const ctx = background.withCancel({ signal: [signal, AbortSignal.abort('early'), other] });
    expect(ctx.err.cause).to.equal('early');
    expect([other, signal].map(listenersOn)).to.deep.equal([0, 0]);
  });

  it('yields to the error of a parent that is done', () => {
    const parent = background.withTimeout(0);
    expect(parent.withCancel({ signal: [signal, AbortSignal.abort()] }).err).to.equal(parent.err);
    expect(listenersOn(signal)).to.equal(0);
  });

  it('puts one listener on a signal for all its followers, and removes it with the last', () => {
    const [first, ...others] = Array.from({ length: 50 }, () => background.withCancel({ signal }));
    for (const ctx of others) ctx.cancel();
    expect(listenersOn(signal)).to.equal(1);
    first.cancel();
    expect(listenersOn(signal)).to.equal(0);
  });

  it('reaches every follower, also after earlier ones have all left', () => {
    background.withCancel({ signal }).cancel();
    const followers = [background.withCancel({ signal }), background.withTimeout(60_000, { signal })];
    controller.abort('why');
    expect(followers.map(({ err }) => err.cause)).to.deep.equal(['why', 'why']);
  });

  it('is reached although an earlier listener stops the event', () => {
    signal.addEventListener('abort', (event) => event.stopImmediatePropagation(), { capture: true });
    const ctx = background.withCancel({ signal });
    controller.abort('why');
    expect(ctx.err.cause).to.equal('why');
  });

  it('follows a signal of a polyfill, which calls its listeners as plain functions', () => {
    const listeners = new Set();
    const polyfill = {
      aborted: false,
      addEventListener: (_, listener) => listeners.add(listener),
      removeEventListener: (_, listener) => listeners.delete(listener),
    };
    const ctx = background.withCancel({ signal: polyfill });
    Object.assign(polyfill, { aborted: true, reason: 'why' });
    for (const listener of listeners) listener();
    expect([ctx.err.cause, listeners.size]).to.eql(['why', 0]);
  });

  it('keeps an AbortSignal.timeout from being collected before it fires', async () => {
    const ctx = background.withTimeout(30_000, { signal: AbortSignal.timeout(50) });
    await turn();
    globalThis.gc();
    expect((await ctx.done).cause).to.include({ name: 'TimeoutError' });
  });
});
