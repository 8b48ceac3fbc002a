import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect } from 'chai';
import { projectPath, tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { deferred } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';
import { startOn } from './tools/runtimes.js';

const SCRIPT = 'spec/fixtures/runtimes/report.js';
const PAGE = `<!doctype html>
<script type="importmap">{ "imports": { "stoptree": "/dist/index.js" } }</script>
<script type="module" src="/${SCRIPT}"></script>`;

const EXPECTED = {
  tree: [['drain', 'cancel'], true, 'ada', 'AbortError', 'why', true],
  deadline: [true, 'TimeoutError', 'DEADLINE_EXCEEDED', 'DEADLINE_EXCEEDED'],
  followedSignal: 'why',
  cancelledFetch: [true, true],
  cancelledBody: ['first', true],
  lateFetch: ['TimeoutError', true],
  tasks: [[1, 2], 'first', 3],
  queue: ['drained', [1, 2], 3],
  lifecycle: [['polite', 'slow', 'cleanup'], false, ['slow'], []],
  disposal: ['CANCELLED', 'stopped'],
};

/** Serves the page and its modules, holds requests for the checks to abort, and tells them when it saw that. */
async function startServer() {
  const results = deferred();
  const held = {};
  const server = createServer((request, response) => {
    const { pathname } = new URL(request.url, 'http://127.0.0.1');
    const [, route, name] = pathname.split('/');
    const moments = (held[name] ??= { arrived: deferred(), closed: deferred() });
    const send = (type, body) => response.writeHead(200, { 'content-type': type }).end(body);

    if (route === 'silent' || route === 'endless') {
      moments.arrived.resolve();
      response.on('close', moments.closed.resolve);
      if (route === 'endless') response.writeHead(200, { 'content-type': 'application/octet-stream' }).write('first');
    } else if (route === 'arrived' || route === 'closed') void moments[route].promise.then(() => response.end());
    else if (route === 'results') results.resolve(json(request).finally(() => response.end()));
    else if (pathname.endsWith('.js')) {
      void readFile(projectPath(pathname.slice(1))).then((code) => send('text/javascript', code), results.reject);
    } else send('text/html', PAGE);
  });
  afterSpec(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { origin: `http://127.0.0.1:${server.address().port}`, results: results.promise };
}

describe('the stoptree entry point', () => {
  for (const [runtime, flags] of Object.entries({ Bun: [], Deno: ['--allow-net=127.0.0.1'] })) {
    it(`works in ${runtime}, aborts a real fetch there, and lets the program end`, async () => {
      const { origin, results } = await startServer();
      const { code, stderr } = await startOn(runtime, [...flags, SCRIPT, origin]).exited;
      expect(code, stderr).to.equal(0);
      expect(await results).to.eql(EXPECTED);
    });
  }

  it('works in Chromium with no bundler, and aborts a real fetch there', async () => {
    const { origin, results } = await startServer();
    const flags = [
      '--headless',
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      '--enable-logging=stderr',
      `--user-data-dir=${tempFolder()}`,
      // Its sandbox refuses to run as root.
      ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
    ];
    // Killed, it would leave its temporary files behind.
    const browser = startCommand('chromium', [...flags, origin], { env: { TMPDIR: tempFolder() } });
    const uncaught = browser.waitFor(/Uncaught.*/).then(([line]) => line);
    expect(await Promise.race([results, uncaught])).to.eql(EXPECTED);
  });
});
