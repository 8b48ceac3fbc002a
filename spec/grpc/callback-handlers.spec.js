import { expect } from 'chai';
import { formatSnapshot, snapshot } from 'stoptree';
import { callContext, createGrpcServer } from 'stoptree/grpc';
import { Echo, KINDS, methodOf } from '../fixtures/grpc/echo.js';
import { slowWork } from '../integrations/shared-behaviours.js';
import { openCall, startEcho, startGrpc } from '../support/grpc.js';
import { afterTime, LIMIT, loggedRoot } from '../support/presumed.js';
import { hasSettled } from '../support/promises.js';
import { outlastLinger } from '../support/sockets.js';
import { unhandledDuring } from '../support/unhandled.js';

async function serve(handlers) {
  const server = createGrpcServer();
  server.addService(Echo.service, handlers);
  const { root, unfinished } = loggedRoot();
  return { ...(await startGrpc(server, { parent: root })), unfinished };
}

const answer = (call, respond) => (respond ? respond(null, { text: 'placed' }) : call.end());

/** Each makes a handler for a call of any kind, which awaits `run(ctx)`. */
const STYLES = {
  async: (run) => async (call) => run(callContext(call)),
  'plain callback': (run) => (call, respond) => void run(callContext(call)).then(() => answer(call, respond)),
};

async function cancelCall(app, kind, work) {
  const { call } = openCall(app.client, kind);
  const ctx = await work.arrived;
  call.cancel();
  await ctx.done;
}

/** Drains a server whose client has gone, and says whether it went on waiting all the same. */
async function outlastsDrain({ ctx, client, served }) {
  client.close();
  ctx.drain();
  for (let round = 0; round < 5; round++) await outlastLinger();
  return !(await hasSettled(served));
}

async function expectWait(app, work, path) {
  const hasWaited = await outlastsDrain(app);
  const running = formatSnapshot(snapshot(app.ctx));
  work.finish();
  await app.served;
  expect(hasWaited).to.equal(true);
  expect(running).to.include(path);
  expect(app.unfinished()).to.eql([]);
}

describe('serveGrpc, with handlers from server.addService', () => {
  for (const [style, create] of Object.entries(STYLES)) {
    for (const kind of KINDS) {
      it(`waits for a ${kind} handler in the ${style} style, whose caller has left`, async () => {
        const work = slowWork();
        const app = await serve({ [kind]: create(work.run) });
        await cancelCall(app, kind, work);
        await expectWait(app, work, `/test.Echo/${methodOf(kind)}`);
      });
    }

    it(`gives up on a handler in the ${style} style at the limit, and names it`, async () => {
      const work = slowWork();
      const app = await serve({ unary: create(work.run) });
      const { call } = openCall(app.client, 'unary');
      const ctx = await work.arrived;
      await afterTime(LIMIT, () => {
        call.cancel();
        return ctx.done;
      });
      app.ctx.drain();
      await app.served;
      expect(app.unfinished()).to.eql(['/test.Echo/Unary']);
    });
  }

  it('waits for what an async handler does after its response', async () => {
    const work = slowWork();
    const unary = async (call, respond) => Promise.all([answer(call, respond), work.run(callContext(call))]);
    const app = await serve({ unary });
    expect((await openCall(app.client, 'unary').ended).texts).to.eql(['placed']);
    await expectWait(app, work, '/test.Echo/Unary');
  });

  it("waits for a stream's async listener, also after the first response", async () => {
    const work = slowWork();
    const bidi = (call) => void call.on('data', async (message) => call.write(message) && work.run(callContext(call)));
    const app = await serve({ bidi });
    await cancelCall(app, 'bidi', work);
    await expectWait(app, work, '/test.Echo/Bidi');
  });

  for (const [title, kind, handle] of [
    ['a stream that had begun', 'serverStream', (call) => call.write({ text: 'first' })],
    [
      'a handler that has thrown',
      'unary',
      () => {
        throw new Error('no stock');
      },
    ],
  ]) {
    it(`does not wait for ${String(title)}`, async () => {
      const work = slowWork();
      const app = await serve({ [kind]: (call) => [work.run(callContext(call)), handle(call)] });
      await cancelCall(app, kind, work);
      expect(formatSnapshot(snapshot(app.ctx))).not.to.include('Echo');
    });
  }

  it("leaves an async handler's rejection unhandled, as grpc-js does", async () => {
    const error = new Error('no stock');
    const app = await serve({ unary: async (call, respond) => Promise.reject(answer(call, respond) ?? error) });
    expect(await unhandledDuring(() => openCall(app.client, 'unary').ended)).to.eql([error]);
  });

  it("does not take a handler of stoptree's addService for one that has yet to respond", async () => {
    const work = slowWork();
    const { root, unfinished } = loggedRoot();
    const app = await startEcho({ unary: work.run }, { parent: root });
    await cancelCall(app, 'unary', work);
    await expectWait({ ...app, unfinished }, work, '/test.Echo/Unary');
  });
});
