import { join } from 'node:path';
import { compressionAlgorithms } from '@grpc/grpc-js';
import { expect } from 'chai';
import sinon from 'sinon';
import { tempFolder } from '../support/files.js';
import { connectClient, openCall, startGrpc, startHeldEcho } from '../support/grpc.js';
import { hasSettled } from '../support/promises.js';
import { startFrameTap } from '../support/wire/frame-tap.js';

describe('unbind(address) on a served gRPC server', () => {
  for (const form of [
    '127.0.0.1:PORT',
    'localhost:PORT',
    'dns:///localhost:PORT',
    'ipv4:127.0.0.1:PORT',
    '[::]:PORT',
  ]) {
    it(`drains ${form} alone`, async () => {
      const { server, served, port, client, entered, finish } = await startHeldEcho();
      const other = await startGrpc(server);
      const { ended } = openCall(client, 'unary');
      const ctx = await entered;
      server.unbind(form.replace('PORT', port));
      expect(ctx.untilDrain.err.cause).to.equal('server.unbind()');
      finish();
      expect((await ended).code).to.equal('OK');
      await served;
      expect((await openCall(client, 'unary').ended).code).to.equal('UNAVAILABLE');
      expect((await openCall(other.client, 'unary').ended).code).to.equal('OK');
    });
  }

  it('tells two hosts on one port apart', async () => {
    const { server, served, port } = await startHeldEcho();
    const other = await startGrpc(server, { listen: { host: '127.0.0.2', port } });
    server.unbind(`127.0.0.2:${port}`);
    await other.served;
    expect(await hasSettled(served)).to.equal(false);
  });

  for (const scheme of ['unix:', 'unix://']) {
    it(`drains a socket that is named with ${scheme}`, async () => {
      const { server, served } = await startHeldEcho();
      const path = join(tempFolder(), 'grpc.sock');
      const other = await startGrpc(server, { listen: { path } });
      server.unbind(scheme + path);
      await other.served;
      expect(await hasSettled(served)).to.equal(false);
    });
  }
});

describe('drain(address, grace) on a served gRPC server', () => {
  it('sends its connections away, lets their calls finish, and goes on listening', async () => {
    const { server, port, entered, finish } = await startHeldEcho();
    const tap = await startFrameTap(port);
    const client = connectClient(tap.port);
    const first = openCall(client, 'unary');
    const ctx = await entered;
    server.drain(`127.0.0.1:${port}`, 600_000);
    await tap.saw('client GOAWAY');
    const second = openCall(client, 'unary');
    expect(ctx.draining).to.equal(false);
    finish();
    expect([(await first.ended).code, (await second.ended).code]).to.eql(['OK', 'OK']);
    await tap.saw('server FIN');
  });

  it('cuts the calls that outlast the grace, but not those on a new connection', async () => {
    const { server, port, client, entered, finish } = await startHeldEcho();
    const old = openCall(client, 'unary');
    const ctx = await entered;
    server.drain(`127.0.0.1:${port}`, 100);
    const young = openCall(connectClient(port), 'unary');
    expect((await old.ended).code).to.equal('CANCELLED');
    expect((await ctx.done).cause).to.equal('disconnected');
    finish();
    expect((await young.ended).code).to.equal('OK');
  });
});

describe("a served gRPC server's other methods", () => {
  for (const method of ['unbind', 'drain']) {
    it(`warn of ${method} for an address that is not theirs, and refuse port 0 as grpc-js does`, async () => {
      const warned = sinon.stub(console, 'error');
      const { server, served, port } = await startHeldEcho();
      server[method](`127.0.0.1:${port + 1}`, 0);
      expect(warned.args.join()).to.include(`server.${method}() did nothing`);
      expect(() => server[method]('127.0.0.1:0', 0)).to.throw(`Cannot ${method} port 0`);
      expect(await hasSettled(served)).to.equal(false);
    });
  }

  it('allow start() while it is served', async () => {
    sinon.stub(process, 'emitWarning');
    const { server, ctx, served } = await startHeldEcho();
    server.start();
    ctx.drain();
    await served;
    expect(() => server.start()).to.throw('must be bound');
  });
});

describe("a drain, with each of grpc-js's server options", () => {
  for (const serverOptions of [
    { 'grpc.max_concurrent_streams': 1 },
    { 'grpc.max_connection_idle_ms': 300 },
    { 'grpc.max_connection_age_ms': 300, 'grpc.max_connection_age_grace_ms': 600_000 },
    { 'grpc.max_receive_message_length': 100, 'grpc.max_send_message_length': 100 },
    { 'grpc.default_compression_algorithm': compressionAlgorithms.gzip },
    { 'grpc-node.max_session_memory': 1 },
    { 'grpc.enable_channelz': 0 },
  ]) {
    it(`answers the call in flight with ${Object.keys(serverOptions).join(' and ')}`, async () => {
      const { ctx, served, client, entered, finish } = await startHeldEcho({ serverOptions });
      const { ended } = openCall(client, 'bidi');
      await entered;
      ctx.drain();
      await outlastLimits();
      finish();
      expect(await ended).to.deep.include({ code: 'OK', texts: ['hello', 'hello'] });
      await served;
    });
  }
});

/** The limit on the idleness of a connection that is made now runs out after the limits above. */
async function outlastLimits() {
  const { port } = await startHeldEcho({ serverOptions: { 'grpc.max_connection_idle_ms': 400 } });
  const tap = await startFrameTap(port);
  connectClient(tap.port).waitForReady(Infinity, () => {});
  await tap.saw('server GOAWAY');
}
