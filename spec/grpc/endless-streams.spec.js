import { once } from 'node:events';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { loadPackageDefinition, makeGenericClientConstructor } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { expect } from 'chai';
import { HealthImplementation, service as healthService } from 'grpc-health-check';
import { addService, createGrpcServer } from 'stoptree/grpc';
import { Echo, packageDefinition } from '../fixtures/grpc/echo.js';
import { connectClient, openCall, startGrpc, statusOf } from '../support/grpc.js';

function reflectionClient(version) {
  const folder = dirname(createRequire(import.meta.url).resolve('@grpc/reflection'));
  const file = join(folder, `../proto/grpc/reflection/${version}/reflection.proto`);
  return loadPackageDefinition(loadSync(file)).grpc.reflection[version].ServerReflection;
}

for (const channelz of [1, 0]) {
  describe(`a gRPC server with channelz ${channelz ? 'on' : 'off'}`, () => {
    function start(handlers = {}) {
      const server = createGrpcServer({ 'grpc.enable_channelz': channelz });
      addService(server, Echo.service, handlers);
      new HealthImplementation({ '': 'SERVING' }).addToServer(server);
      new ReflectionService(packageDefinition).addToServer(server);
      return startGrpc(server, { linger: Infinity });
    }

    for (const step of ['drain', 'cancel']) {
      it(`ends a health Watch with UNAVAILABLE on ${step}`, async () => {
        const { ctx, served, port } = await start();
        const watch = connectClient(port, { Client: makeGenericClientConstructor(healthService) }).watch({
          service: '',
        });
        expect(await once(watch, 'data')).to.deep.equal([{ status: 'SERVING' }]);
        ctx[step]();
        expect(await statusOf(watch)).to.include({ code: 'UNAVAILABLE', details: 'The server is stopping' });
        await served;
      });
    }

    for (const version of ['v1', 'v1alpha']) {
      it(`ends a ${version} reflection stream with UNAVAILABLE on drain`, async () => {
        const { ctx, served, port } = await start();
        const stream = connectClient(port, { Client: reflectionClient(version) }).serverReflectionInfo();
        stream.write({ listServices: '*' });
        const [{ listServicesResponse }] = await once(stream, 'data');
        expect(listServicesResponse.service).to.deep.include({ name: 'test.Echo' });
        ctx.drain();
        expect(await statusOf(stream)).to.include({ code: 'UNAVAILABLE', details: 'The server is stopping' });
        await served;
      });
    }

    it("leaves the user's own endless stream open on drain, and ends it on cancel", async () => {
      const { ctx, served, client } = await start({ bidi: (_, requests) => requests });
      const { call, ended } = openCall(client, 'bidi');
      await once(call, 'data');
      ctx.drain();
      call.write({ text: 'still there' });
      await once(call, 'data');
      ctx.cancel();
      expect(await ended).to.deep.include({ code: 'UNAVAILABLE', texts: ['hello', 'still there'] });
      await served;
    });
  });
}
