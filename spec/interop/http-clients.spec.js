import { once } from 'node:events';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { background, sleep } from 'stoptree';
import { httpHandler } from 'stoptree/http';
import { projectPath, tempFolder } from '../support/files.js';
import { HTTP1_SERVERS, HTTP2_SERVERS, startHttp, startKind } from '../support/http.js';
import { MEGABYTE } from '../support/memory.js';
import { startCommand } from '../support/program.js';

const PROTOCOLS = {
  'HTTP/1.1': { kind: HTTP1_SERVERS['HTTP/1.1'], scheme: 'http', curl: '--http1.1', h2load: ['--h1'] },
  HTTPS: { kind: HTTP1_SERVERS.HTTPS, scheme: 'https', curl: '--http1.1', h2load: ['--h1'] },
  h2c: { kind: HTTP2_SERVERS.h2c, scheme: 'http', curl: '--http2-prior-knowledge', h2load: [] },
  'HTTP/2 over TLS': { kind: HTTP2_SERVERS['HTTP/2 over TLS'], scheme: 'https', curl: '--http2', h2load: [] },
};
const COULD_NOT_CONNECT = 7;

for (const [name, protocol] of Object.entries(PROTOCOLS)) {
  const urlOf = ({ port }) => `${protocol.scheme}://127.0.0.1:${port}/`;

  function curl(serving, ...args) {
    const common = ['-q', '-sS', '--noproxy', '*', '--cacert', projectPath('spec/fixtures/tls/cert.pem')];
    return startCommand('curl', [...common, protocol.curl, '-w', '%{http_code}', ...args, urlOf(serving)]);
  }

  describe(`curl on ${name}`, () => {
    it('gets its answer from a draining server, which takes no new connection', async () => {
      const serving = await startKind(protocol.kind);
      const client = curl(serving);
      const { response } = await serving.nextRequest();
      serving.ctx.drain();
      expect((await curl(serving).exited).code).to.equal(COULD_NOT_CONNECT);
      response.end('done ');
      expect(await client.exited).to.include({ code: 0, stdout: 'done 200' });
      await serving.served;
    });

    it('downloads all of 16 MiB at a limited rate through a drain', async () => {
      const serving = await startKind(protocol.kind, { linger: undefined });
      const file = join(tempFolder(), 'download');
      const client = curl(serving, '--limit-rate', '8M', '-o', file);
      (await serving.nextRequest()).response.end(Buffer.alloc(16 * MEGABYTE));
      serving.ctx.drain();
      expect(await client.exited).to.include({ stderr: '', code: 0 });
      expect(statSync(file).size).to.equal(16 * MEGABYTE);
      await serving.served;
    });

    it('finishes an upload through a drain', async () => {
      const serving = await startKind(protocol.kind, { linger: undefined });
      const client = curl(serving, '-T', '-');
      const { request, response } = await serving.nextRequest();
      serving.ctx.drain();
      client.child.stdin.end(Buffer.alloc(MEGABYTE));
      let bytes = 0;
      await once(
        request.on('data', ({ length }) => (bytes += length)),
        'end',
      );
      response.end(`${bytes} `);
      expect(await client.exited).to.include({ code: 0, stdout: `${MEGABYTE} 200` });
      await serving.served;
    });

    it('gets 503 from a cancelled server', async () => {
      const serving = await startKind(protocol.kind, { listener: httpHandler((ctx) => sleep(ctx, Infinity)) });
      const client = curl(serving);
      await serving.nextRequest();
      serving.ctx.cancel();
      expect(await client.exited).to.include({ code: 0, stdout: '503' });
    });

    it("ends its request's context when it is killed", async () => {
      const serving = await startKind(protocol.kind);
      const client = curl(serving);
      const { ctx } = await serving.nextRequest();
      client.kill('SIGKILL');
      expect((await ctx.done).cause).to.equal('disconnected');
    });
  });

  describe(`h2load on ${name}`, () => {
    for (const depth of [1, 8]) {
      it(`gets an answer to every request that was handled, with ${depth} at a time on each connection`, async () => {
        let handled = 0;
        const server = protocol.kind.create((request, response) => {
          if (++handled === 3000) serving.ctx.drain();
          setImmediate(() => response.end('hello'));
        });
        const serving = await startHttp(server, { root: background, linger: undefined });
        const load = ['-n', '100000', '-c', '16', '-m', String(depth), ...protocol.h2load, urlOf(serving)];
        const [{ stdout }] = await Promise.all([startCommand('h2load', load).exited, serving.served]);
        expect(handled).to.be.within(3000, 99_999);
        expect(stdout)
          .to.include(` ${handled} succeeded`)
          .and.include(`status codes: ${handled} 2xx, 0 3xx, 0 4xx, 0 5xx`);
      });
    }
  });
}
