import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ServerCredentials } from '@grpc/grpc-js';
import { expect } from 'chai';
import { background, sleep } from 'stoptree';
import { Echo, handlersThat, KINDS, methodOf } from '../fixtures/grpc/echo.js';
import { projectPath } from '../support/files.js';
import { connectClient, oneAndThen, PART as part, startEcho, STREAMED_CALLS } from '../support/grpc.js';
import { startCommand } from '../support/program.js';
import { never, rejection } from '../support/promises.js';
import { startSlowProxy } from '../support/slow-proxy.js';
import { listenBare, LOOPBACK } from '../support/sockets.js';
import { cert, key } from '../support/tls.js';
import { startFrameTap } from '../support/wire/frame-tap.js';

const ANSWER = { text: 'x'.repeat(3_000_000) };
const ANSWER_BYTES = Echo.service.Unary.responseSerialize(ANSWER).length;
const credentials = ServerCredentials.createSsl(null, [
  { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) },
]);
const WITH_TLS = ['-cert', projectPath('spec/fixtures/tls/cert.pem')];

/** Builds a program of spec/fixtures/grpc for the suite that calls this. The result starts it. */
function goProgram(name) {
  let folder;
  before(async () => {
    folder = mkdtempSync(join(tmpdir(), 'stoptree-go-'));
    // Debian's golang-google-grpc-dev is source code in a GOPATH, so the build downloads nothing.
    const go = { GO111MODULE: 'off', GOPATH: '/usr/share/gocode', GOCACHE: join(folder, 'cache'), CGO_ENABLED: '0' };
    const sources = [name, 'codec'].map((file) => projectPath(`spec/fixtures/grpc/${file}.go`));
    await promisify(execFile)('go', ['build', '-o', join(folder, name), ...sources], {
      env: { ...process.env, ...go },
    });
  });
  after(() => rmSync(folder, { recursive: true, force: true }));
  return (args) => startCommand(join(folder, name), args);
}

describe('a grpc-go client', () => {
  const startClient = goProgram('client');

  /** Resolves with the outcomes of its calls. The client lives on until the spec ends. */
  async function callFrom(ports, args, count = 1) {
    const addresses = ports.map((port) => `127.0.0.1:${port}`).join();
    const client = startClient(['-addresses', addresses, '-calls', String(count), ...args]);
    await client.waitFor(new RegExp(`^(?:.*\\n){${count}}`));
    return client.output.stdout.trim().split('\n').map(JSON.parse);
  }

  for (const [name, { args = [], proxy, serve }] of Object.entries({
    'a window that grows': {},
    'a window of 4 MiB': { args: ['-window', '4194304'] },
    'a window of 4 MiB, over TLS': { args: ['-window', '4194304', ...WITH_TLS], serve: { credentials } },
    'a window of 4 MiB, behind a proxy that buffers': { args: ['-window', '4194304'], proxy: { buffers: true } },
  })) {
    it(`gets the whole of a 3 MB answer over a slow link during a drain, with ${name}`, async () => {
      const unary = async () => (ctx.drain(), ANSWER);
      const { ctx, served, port } = await startEcho({ unary }, { linger: undefined, ...serve });
      const slowPort = await startSlowProxy(port, { bytesPerMs: 1000, ...proxy });
      expect(await callFrom([slowPort], args)).to.eql([{ code: 'OK', bytes: ANSWER_BYTES }]);
      await served;
    });
  }

  it('stops using a server whose drain fell in the TLS handshake, beside a healthy one', async () => {
    const echoes = handlersThat(() => {});
    const [old, healthy] = [
      await startEcho(echoes, { credentials, linger: Infinity }),
      await startEcho(echoes, { credentials }),
    ];
    const front = net.createServer((client) => {
      const server = net.connect({ ...LOOPBACK, port: old.port });
      for (const socket of [client, server]) socket.on('error', () => [client, server].forEach((end) => end.destroy()));
      // The server's first bytes are its half of the handshake.
      server.once('data', () => old.ctx.drain());
      client.pipe(server).pipe(client);
    });
    const outcomes = await callFrom([await listenBare(front), healthy.port], WITH_TLS, 100);
    // grpc-go can send its first call ahead of its acknowledgement of the settings, and that one is turned away.
    expect(outcomes.filter(({ code }) => code !== 'OK')).to.have.length.at.most(1);
    await old.served;
  });

  for (const kind of KINDS) {
    it(`has a ${kind} call answered that has a deadline of 30 days`, async () => {
      const { port } = await startEcho(handlersThat((ctx) => sleep(ctx, 10)));
      const [outcome] = await callFrom([port], ['-method', methodOf(kind), '-timeout', '720h']);
      expect(outcome.code).to.equal('OK');
    });
  }
});

describe('a grpc-go server', () => {
  const startServer = goProgram('server');

  async function serve() {
    const server = startServer();
    const [, port] = await server.waitFor(/port (\d+)\n/);
    async function printed(words, count) {
      const seen = () => server.output.stdout.match(new RegExp(words, 'g')) ?? [];
      while (seen().length < count) await once(server.child.stdout, 'data');
    }
    async function stop() {
      server.child.stdin.end();
      return (await server.exited).stdout.match(/committed|discarded/g);
    }
    return { port: Number(port), printed, stop };
  }

  for (const [kind, call] of Object.entries(STREAMED_CALLS)) {
    for (const route of ['directly', 'through a relay']) {
      it(`commits none of 60 ${kind} uploads that are cancelled ${route}, and one that is whole`, async () => {
        const { port, printed, stop } = await serve();
        const direct = connectClient(port);
        const relay = (ctx, requests) => call(ctx, direct, { requests });
        const relayed = await startEcho({ clientStream: relay, bidi: async (...args) => [await relay(...args)] });
        const client = route === 'directly' ? direct : relayed.client;

        for (let round = 1; round <= 60; round++) {
          const ctx = background.withCancel();
          const writing = round % 2 ? [{ requests: oneAndThen(never) }] : [undefined, (stream) => stream.write(part)];
          const failure = rejection(call(ctx, client, ...writing));
          await printed('began', round);
          ctx.cancel();
          await Promise.all([failure, printed('committed|discarded', round)]);
        }
        expect(await call(background, client, { requests: [part] })).to.eql(part);
        expect(await stop()).to.eql([...Array(60).fill('discarded'), 'committed']);
      });
    }

    it(`answers a ${kind} call that goes on pinging after the GOAWAY of its graceful stop`, async () => {
      const { port, printed, stop } = await serve();
      const tap = await startFrameTap(port);
      const client = connectClient(tap.port, { 'grpc.keepalive_time_ms': 10 });
      const requests = oneAndThen(() => tap.saw('client GOAWAY').then(() => tap.sees('server PING ACK', 4)));
      const response = call(background, client, { requests });
      await printed('began', 1);
      expect(await Promise.all([response, stop()])).to.eql([part, ['committed']]);
    });
  }
});
