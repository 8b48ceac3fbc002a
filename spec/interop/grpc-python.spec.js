import { expect } from 'chai';
import { sleep } from 'stoptree';
import { KINDS, methodOf } from '../fixtures/grpc/echo.js';
import { projectPath } from '../support/files.js';
import { startEcho, startHeldEcho } from '../support/grpc.js';
import { startCommand } from '../support/program.js';
import { deferred, rejection } from '../support/promises.js';

/** Debian's python3-grpcio belongs to Debian's own Python. */
function startClient(port, kind, ...timeout) {
  const args = [projectPath('spec/fixtures/grpc/client.py'), String(port), methodOf(kind), ...timeout];
  const client = startCommand('/usr/bin/python3', args);
  return {
    ...client,
    cancel: () => client.child.stdin.write('\n'),
    outcome: async () => JSON.parse((await client.waitFor(/^\{.*\}\n/))[0]),
    /** Resolves as `promise` does, and fails with the client's output if that exits first. */
    before: (promise) =>
      Promise.race([promise, client.exited.then(({ stdout, stderr }) => Promise.reject(new Error(stdout + stderr)))]),
  };
}

for (const kind of KINDS) {
  describe(`a ${kind} call from gRPC's C core`, () => {
    const whole = ['serverStream', 'bidi'].includes(kind) ? ['hello', 'hello'] : ['hello'];

    async function startCall(...timeout) {
      // The client closes its connection when it exits, however long a busy machine makes that take.
      const server = await startHeldEcho({ linger: Infinity });
      const client = startClient(server.port, kind, ...timeout);
      return { server, client, ctx: await client.before(server.entered) };
    }

    async function expectCleanStop({ ctx, served, errors }) {
      ctx.drain();
      await served;
      expect(errors).to.deep.equal([]);
    }

    it("completes with OK, and 'finished' in the handler", async () => {
      const { server, client, ctx } = await startCall();
      server.finish();
      expect(await client.outcome()).to.deep.include({ code: 'OK', texts: whole });
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'finished' });
      await expectCleanStop(server);
    });

    it("is cancelled by the client with CANCELLED, and 'disconnected' in the handler", async () => {
      const { server, client, ctx } = await startCall('3600');
      client.cancel();
      expect(await client.outcome()).to.include({ code: 'CANCELLED' });
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'disconnected' });
      await expectCleanStop(server);
    });

    it('meets its deadline with DEADLINE_EXCEEDED on both sides', async () => {
      const { server, client, ctx } = await startCall('2');
      expect(await client.outcome()).to.include({ code: 'DEADLINE_EXCEEDED' });
      expect(await ctx.done).to.include({ code: 'DEADLINE_EXCEEDED', name: 'TimeoutError' });
      await expectCleanStop(server);
    });

    it("is 'disconnected' in the handler when the client is killed", async () => {
      const { server, client, ctx } = await startCall();
      client.kill('SIGKILL');
      expect(await ctx.done).to.include({ code: 'CANCELLED', cause: 'disconnected' });
      expect(await client.exited).to.include({ signal: 'SIGKILL', stdout: '' });
      await expectCleanStop(server);
    });

    it('outlives a drain, and completes with OK', async () => {
      const { server, client, ctx } = await startCall();
      server.ctx.drain();
      expect(ctx).to.include({ draining: true, err: undefined });
      // So that the GOAWAY travels alone.
      await sleep(ctx, 100);
      server.finish();
      expect(await client.outcome()).to.deep.include({ code: 'OK', texts: whole });
      expect(await ctx.done).to.include({ cause: 'finished' });
      await expectCleanStop(server);
    });

    it("is cancelled by the server with UNAVAILABLE, and the server's own error in the handler", async () => {
      const { server, client, ctx } = await startCall();
      server.ctx.cancel('out of grace');
      // While its upload is open, the C core may put "Socket closed" in place of the details that it was sent.
      const details = ['clientStream', 'bidi'].includes(kind) ? {} : { details: 'The server is stopping' };
      expect(await client.outcome()).to.include({ code: 'UNAVAILABLE', ...details });
      expect(ctx.err).to.equal(server.ctx.err);
      await expectCleanStop(server);
    });
  });
}

describe("an upload from gRPC's C core", () => {
  for (const [how, breakOff] of Object.entries({
    cancelled: (client) => client.cancel(),
    killed: (client) => client.kill('SIGKILL'),
  })) {
    it(`does not look complete when the client is ${how}`, async () => {
      const second = deferred();
      const { port } = await startEcho({
        async clientStream(ctx, requests) {
          await requests.next();
          const request = requests.next();
          second.resolve({ ctx, request });
          return request;
        },
      });
      const client = startClient(port, 'clientStream');
      const { ctx, request } = await client.before(second.promise);
      breakOff(client);
      expect(await rejection(request)).to.equal(ctx.err);
    });
  }
});
