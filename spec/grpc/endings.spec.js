import { expect } from 'chai';
import { sleep } from 'stoptree';
import { handlersThat, KINDS, methodOf } from '../fixtures/grpc/echo.js';
import { checkedRoot } from '../support/context.js';
import { openCall, openRawCall, startEcho, startHeldEcho } from '../support/grpc.js';
import { hasSettled } from '../support/promises.js';

for (const kind of KINDS) {
  describe(`the end of a ${kind} call`, () => {
    const method = methodOf(kind);
    const whole = ['serverStream', 'bidi'].includes(kind) ? ['hello', 'hello'] : ['hello'];

    it("is 'finished' when the handler has answered", async () => {
      const { client, entered, finish } = await startHeldEcho();
      const { ended } = openCall(client, kind);
      const ctx = await entered;
      expect(ctx.err).to.equal(undefined);
      finish();
      expect(await ended).to.deep.include({ code: 'OK', texts: whole });
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'finished' });
    });

    it("is 'disconnected', and no error, when the client cancels", async () => {
      const { ctx: serverCtx, served, client, entered, errors } = await startHeldEcho();
      const { call } = openCall(client, kind);
      const ctx = await entered;
      call.cancel();
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'disconnected' });
      serverCtx.drain();
      await served;
      expect(errors).to.deep.equal([]);
    });

    it("is 'disconnected' when the connection is lost", async () => {
      const { port, entered } = await startHeldEcho();
      const { session, stream } = openRawCall(port, method);
      stream.end();
      const ctx = await entered;
      session.destroy();
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'disconnected' });
    });

    it('comes after a drain with its whole answer', async () => {
      const { ctx: serverCtx, served, client, entered, finish } = await startHeldEcho({ linger: 1 });
      const { ended } = openCall(client, kind);
      const ctx = await entered;
      serverCtx.drain();
      // Many lingers, none of which may cut a call that is open.
      await sleep(ctx, 20);
      expect(ctx.draining).to.equal(true);
      expect(await hasSettled(served)).to.equal(false);
      finish();
      expect(await ended).to.deep.include({ code: 'OK', texts: whole });
      await served;
    });

    it("is UNAVAILABLE when the handler fails with untilDrain's error", async () => {
      const { ctx, client, errors } = await startEcho(
        handlersThat((callCtx) => {
          ctx.drain();
          return sleep(callCtx.untilDrain, Infinity);
        }),
      );
      expect(await openCall(client, kind).ended).to.include({ code: 'UNAVAILABLE', details: 'The server is stopping' });
      expect(errors).to.deep.equal([]);
    });

    it('is UNAVAILABLE, sent before the connection is cut, when the server is cancelled', async () => {
      const { ctx: serverCtx, served, client, entered, errors } = await startHeldEcho();
      const { ended } = openCall(client, kind);
      const ctx = await entered;
      serverCtx.cancel('enough');
      expect(ctx.err).to.equal(serverCtx.err);
      expect(await ended).to.include({ code: 'UNAVAILABLE', details: 'The server is stopping' });
      await served;
      expect(errors).to.deep.equal([]);
    });

    it("is UNAVAILABLE when the deadline that passes is the server's", async () => {
      const timeout = new AbortController();
      const parent = checkedRoot({ signal: timeout.signal });
      const { client, entered } = await startHeldEcho({ parent });
      const { ended } = openCall(client, kind);
      const ctx = await entered;
      timeout.abort(new DOMException('Too late', 'TimeoutError'));
      expect(ctx.err.code).to.equal('DEADLINE_EXCEEDED');
      expect(await ended).to.include({ code: 'UNAVAILABLE' });
    });
  });
}
