import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect } from 'chai';
import { background } from 'stoptree';
import { callStream } from 'stoptree/grpc';
import { projectPath, tempFolder } from '../support/files.js';
import { connectClient, statusOf } from '../support/grpc.js';
import { MEGABYTE } from '../support/memory.js';
import { startCommand, startProgram } from '../support/program.js';
import { rejection } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';

const { Workshop } = loadPackageDefinition(loadSync(projectPath('examples/service/workshop.proto'))).workshop;

const start = (env) => startProgram('examples/service/service.ts', [], { env: { PORT: '0', GRPC_PORT: '0', ...env } });

async function startListening(env) {
  const service = start(env);
  const [, grpcAddress, front] = await service.waitFor(/gRPC on (\S+), HTTP on (\S+)\n/);
  return { service, front, workshop: connectClient(grpcAddress, { Client: Workshop }) };
}

describe('the example service', () => {
  it('is shown by the demo: its live tree, a real SIGTERM, and how and when each part ended', async () => {
    const { code, stdout, stderr } = await startProgram('examples/service/demo.ts').exited;
    expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' });
    for (const line of [
      /168 primes below 1000/,
      /\/workshop.Workshop\/CountPrimes \(active.*\n +worker count-primes.js \(active/,
      /\/workshop.Workshop\/Download \(active/,
      /GET \/clock \(active/,
      /\+\d+ ms +GET \/clock .*goodbye/,
      /\+\d+ ms +gRPC Download .*(all 2000000 bytes|UNAVAILABLE)/,
      /\+\d+ ms +gRPC CountPrimes .*UNAVAILABLE/,
      /\+\d+ ms +worker thread +gave up/,
      /\+\d+ ms +the service +exited with 143/,
      /stoptree: stopping \(SIGTERM\)/,
    ]) {
      expect(stdout).to.match(line);
    }
  });

  for (const [how, interrupt] of Object.entries({
    'Ctrl-C': (npm) => npm.killGroup('SIGINT'),
    'a SIGTERM to npm alone': (npm) => npm.kill('SIGTERM'),
  })) {
    it(`lets ${how} reach the demo under npm start, which removes its file`, async () => {
      const folder = tempFolder();
      const demoFiles = () => readdirSync(folder).filter((name) => name.startsWith('stoptree-demo-'));
      const npm = startCommand('npm', ['start'], { env: { TMPDIR: folder, npm_config_update_notifier: 'false' } });
      await npm.waitFor(/1\. The service is process/);
      expect(demoFiles()).to.have.length(1);
      interrupt(npm);
      expect((await npm.exited).stdout).not.to.include('5. What it told');
      expect(demoFiles()).to.eql([]);
    });
  }

  it('runs by hand, stops its worker on a hang-up, and on Ctrl-C finishes a download and exits with 0', async () => {
    const [file, content] = [join(tempFolder(), 'noise'), randomBytes(2 * MEGABYTE)];
    writeFileSync(file, content);
    const { service, front, workshop } = await startListening({ DOWNLOAD_FILE: file, GRACE: 'Infinity' });
    expect((await fetch(`${front}/primes?below=many`)).status).to.equal(400);
    expect((await fetch(`${front}/tree`)).status).to.equal(403);

    const hangUp = new AbortController();
    const request = rejection(fetch(`${front}/primes?below=999999999`, { signal: hangUp.signal }));
    await service.waitFor(/worker: counting/);
    hangUp.abort();
    await Promise.all([request, service.waitFor(/worker: gave up/)]);

    const download = callStream(background, (options) => workshop.download({}, options));
    const chunks = [(await download.next()).value.gzip];
    service.killGroup('SIGINT');
    await service.waitFor(/stopping \(SIGINT\)/);
    for await (const { gzip } of download) chunks.push(gzip);
    expect(gunzipSync(Buffer.concat(chunks)).equals(content)).to.equal(true);
    expect(await service.exited).to.include({ code: 0 });
  });

  it('reports a missing file, and serves on', async () => {
    const { service, front, workshop } = await startListening({ DOWNLOAD_FILE: projectPath('missing.txt') });
    expect(await statusOf(workshop.download({}).resume())).to.include({ code: 'UNKNOWN' });
    await service.waitFor(/Download" failed: .*ENOENT/);
    expect((await fetch(`${front}/readyz`)).status).to.equal(200);
  });

  it('exits with 1 when its port is taken', async () => {
    const squatter = createServer().listen(LOOPBACK);
    afterSpec(() => squatter.close());
    await once(squatter, 'listening');
    const { code, stderr } = await start({ GRPC_PORT: String(squatter.address().port) }).exited;
    expect(code).to.equal(1);
    expect(stderr).to.include('EADDRINUSE');
  });
});
