import { once } from 'node:events';
import { expect } from 'chai';
import { handlersThat, KINDS } from '../fixtures/grpc/echo.js';
import { openCall, startEcho } from '../support/grpc.js';
import { survivingShare } from '../support/memory.js';

describe('a gRPC call that is over', () => {
  for (const kind of KINDS) {
    it(`is not kept by its HTTP/2 stream, which Node keeps until a full collection: ${kind}`, async () => {
      const calls = [];
      const { server, client } = await startEcho(handlersThat((_, call) => calls.push(call)));
      const streams = [];
      const [http2] = server.http2Servers.keys();
      http2.on('stream', (stream) => streams.push({ stream, closed: once(stream, 'close') }));

      const share = await survivingShare(async () => {
        const { call, ended } = openCall(client, kind);
        call.end?.();
        expect(await ended).to.include({ code: 'OK' });
        await streams.at(-1).closed;
        return calls.pop();
      });
      expect(share).to.be.below(0.5);
      expect(streams.every(({ stream }) => stream.destroyed)).to.equal(true);
    });
  }
});
