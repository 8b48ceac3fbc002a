import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import { tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { deferred } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';

/** Page n links to pages 2n and 2n + 1, back to the first, to a dead page and to another origin. */
function sendPage(response, number) {
  const links = [...(number < 8 ? [2 * number, 2 * number + 1] : []), '1#top', 'dead', 'mailto:nobody'];
  const body = `<p>Tea and ${number === 1 ? 'milk' : 'tea'}</p>${links.map((link) => `<a href="${link}"></a>`).join('')}`;
  response.writeHead(Number.isNaN(number) ? 404 : 200, { 'content-type': 'text/html' }).end(body);
}

async function crawl(answer) {
  const server = createServer((request, response) => answer(response, Number(request.url.slice(1)))).listen(LOOPBACK);
  afterSpec(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const folder = tempFolder();
  const args = ['examples/crawler/crawl.ts', `http://127.0.0.1:${server.address().port}/1`, join(folder, 'words.gz')];
  return { ...startCommand(process.execPath, ['--import', 'tsx', ...args]), folder };
}

describe('the crawler example', () => {
  it('gets every page once, past a 503 on each, and writes its words', async () => {
    const asked = [];
    const { exited, folder } = await crawl((response, number) => {
      if (asked.includes(number)) sendPage(response, number);
      else response.writeHead(503).end();
      asked.push(number);
    });
    const { code, stdout, stderr } = await exited;
    expect([code, stderr, stdout.match(/fetched/g).length, asked.length]).to.eql([0, '', 15, 32]);
    expect(readdirSync(folder)).to.eql(['words.gz']);
    expect(gunzipSync(readFileSync(join(folder, 'words.gz'))).toString()).to.equal('tea\t29\nand\t15\nmilk\t1\n');
  });

  it('asks for four pages at a time, and dies of Ctrl-C with no word and no file', async () => {
    const [held, full] = [[], deferred()];
    const { exited, killGroup, folder } = await crawl((response, number) => {
      if (!(number >= 8)) sendPage(response, number);
      else if (held.push(number) === 4) full.resolve();
    });
    await full.promise;
    killGroup('SIGINT');
    expect(await exited).to.include({ signal: 'SIGINT', stderr: '' });
    expect([held.length, readdirSync(folder)]).to.eql([4, []]);
  });

  it('prints the last failure of a page once, and exits with 1', async () => {
    const { code, stderr } = await (await crawl((response) => response.writeHead(503).end())).exited;
    expect([code, stderr.match(/answered 503/g)]).to.eql([1, ['answered 503']]);
  });
});
