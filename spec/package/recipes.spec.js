// Needs the Debian package postgresql, and util-linux's script for a real terminal.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { transform } from 'esbuild';
import express from 'express';
import { sleep, snapshot } from 'stoptree';
import { httpHandler, httpStatus, requestContext, serveHttp, setRequestContext } from 'stoptree/http';
import { runSnippet } from '../interop/clients/snippets.js';
import { startPostgres } from '../interop/postgres/servers.js';
import { checkedRoot } from '../support/context.js';
import { blocksUnder } from '../support/manual.js';
import { startCommand } from '../support/program.js';
import { deferred, rejection } from '../support/promises.js';
import { listenBare } from '../support/sockets.js';
import { afterSpec } from '../support/teardown.js';
import { createReadersProject } from './manual-project.js';

const recipe = (anchor) => blocksUnder('docs/recipes.md', anchor)[0];

/** Serves until the spec ends, and resolves with the URL. */
function serve(listener) {
  const ctx = checkedRoot();
  return new Promise((resolve) => {
    const onListening = ({ port }) => resolve(`http://127.0.0.1:${port}/`);
    const served = serveHttp(ctx, createServer(listener), { listen: { host: '127.0.0.1', port: 0 }, onListening });
    afterSpec(() => {
      ctx.cancel();
      return served;
    });
  });
}

describe('the recipe', () => {
  let project;
  before(async () => (project = await createReadersProject('p-retry', 'pg')));

  async function load(anchor) {
    const { code } = await transform(recipe(anchor), { loader: 'ts', target: 'node20' });
    project.write(`${anchor}.js`, code);
    return import(pathToFileURL(join(project.folder, `${anchor}.js`)).href);
  }

  function start(anchor, env) {
    project.write('main.ts', recipe(anchor));
    return project.start(['main.ts'], env);
  }

  describe('for retrying', () => {
    let fetchWithRetries;
    before(async () => ({ fetchWithRetries } = await load('retrying-under-a-deadline')));

    it('gets past an attempt that fails and one that hangs', async () => {
      const answers = [(response) => response.writeHead(500).end(), () => {}, (response) => response.end('at last')];
      const url = await serve((_, response) => answers.shift()(response));
      expect(await fetchWithRetries(checkedRoot(), url)).to.equal('at last');
    });

    it("rejects with the context's error at an outer deadline", async () => {
      const url = await serve((_, response) => response.writeHead(500).end());
      const parent = checkedRoot().withTimeout(500);
      const error = await rejection(fetchWithRetries(parent, url));
      parent.cancel();
      expect(error).to.equal(parent.err).and.include({ code: 'DEADLINE_EXCEEDED' });
    });
  });

  describe('for hedging', () => {
    let hedged;
    before(async () => ({ hedged } = await load('a-hedged-request')));

    it('takes the quicker answer, and hangs up on the slower request', async () => {
      const waiting = [];
      const url = await serve((request, response) => {
        if (waiting.length > 0) response.end('second');
        else waiting.push(once(response, 'close'));
      });
      const attempt = async (ctx) => (await fetch(url, { signal: ctx.signal })).text();
      expect(await hedged(checkedRoot(), 20, attempt)).to.equal('second');
      await waiting[0];
    });

    it('leaves nothing behind after a quick answer', async () => {
      const root = checkedRoot();
      let attempts = 0;
      expect(await hedged(root, 3_600_000, () => ++attempts)).to.equal(1);
      expect(snapshot(root)).to.deep.include({ children: [], others: 0 });
    });

    it("rejects with the context's error when it is cancelled", async () => {
      const root = checkedRoot();
      const outcome = rejection(hedged(root, 0, (ctx) => sleep(ctx, Infinity)));
      root.cancel();
      expect(await outcome).to.equal(root.err);
    });
  });

  it('for SIGHUP reloads, survives a broken file, and stops on SIGTERM', async () => {
    project.write('settings.json', '1');
    const program = start('reloading-on-sighup');
    await program.waitFor(/loaded 1/);
    for (const [settings, printed] of [
      ['{', /SyntaxError/],
      ['2', /loaded 2/],
    ]) {
      project.write('settings.json', settings);
      program.kill('SIGHUP');
      await program.waitFor(printed);
    }
    program.kill('SIGTERM');
    const { code, stdout } = await program.exited;
    expect(code).to.equal(0);
    expect(stdout).to.include('stopping (SIGTERM)').and.include('stopped cleanly');
  });

  it('for AsyncLocalStorage gives each of two overlapping requests its own context', async () => {
    const { currentContext, withCurrentContext } = await load('a-context-in-asynclocalstorage');
    const bothArrived = deferred();
    let arrivals = 0;
    const handler = withCurrentContext(async (request, response) => {
      if (++arrivals === 2) bothArrived.resolve();
      await bothArrived.promise;
      response.end(String(currentContext() === requestContext(request)));
    });
    const url = await serve(handler);
    const ask = async () => (await fetch(url)).text();
    expect(await Promise.all([ask(), ask()])).to.eql(['true', 'true']);
    expect(currentContext).to.throw('outside a request');
  });

  it('for readline finishes the line in hand when Ctrl-C is typed in a terminal', async () => {
    project.write('main.ts', blocksUnder('docs/scripts.md', 'ctrl-c-in-readline')[0]);
    const line = `exec "${process.execPath}" --import tsx main.ts`;
    const terminal = startCommand('script', ['-qfec', line, '/dev/null'], { cwd: project.folder });
    await terminal.waitFor(/> /);
    terminal.child.stdin.write('milk\r');
    await terminal.waitFor(/saving milk/);
    terminal.child.stdin.write('\x03');
    const { code, stdout } = await terminal.exited;
    expect(stdout).to.include('stopping (SIGINT)').and.include('saved milk').and.not.include('failed');
    expect(code).to.equal(130);
  });

  it("for testing handlers gives Express's routes and an httpHandler the test's context, with no serveHttp", async () => {
    const { under } = await runSnippet(
      `${blocksUnder('docs/testing.md', 'handlers')[0].replace('export ', '')}return { under };`,
      {},
    );
    const ctx = checkedRoot().withCancel();
    const routes = express();
    routes.get('/plain', (request, response) => response.json(requestContext(request) === ctx));
    routes.get(
      '/wrapped',
      httpHandler((own, _, response) => (own.throwIfDone(), response.json(own === ctx))),
    );
    const port = await listenBare(createServer(under(ctx, routes)));
    const ask = (path) => fetch(`http://127.0.0.1:${port}/${path}`);
    expect([await (await ask('plain')).json(), await (await ask('wrapped')).json()]).to.eql([true, true]);
    ctx.cancel();
    expect((await ask('wrapped')).status).to.equal(503);
  });

  it('for Express cuts a begun response at the end of its context, and passes on no error', async () => {
    const [code] = blocksUnder('docs/frameworks.md', 'express');
    const glue = code.slice(code.indexOf('routes.use('), code.indexOf('app.service('));
    const [routes, errors] = [express(), []];
    routes.get('/', (request, response) => {
      response.write('begun');
      setRequestContext(request, requestContext(request).withTimeout(1));
      return sleep(requestContext(request), Infinity);
    });
    await runSnippet(glue, { routes, httpStatus, requestContext });
    routes.use((error, _, __, next) => next(errors.push(error)));
    const response = await fetch(await serve(routes));
    expect([(await rejection(response.text())).message, errors]).to.eql(['terminated', []]);
  });

  it("for a script's item in hand finishes it after Ctrl-C, and takes no other", async () => {
    const runJob = `
      async function runJob(ctx, job) {
        console.log('began', job);
        await ctx.untilDrain.done;
        ctx.throwIfDone();
        console.log('finished', job);
      }`;
    project.write('main.ts', blocksUnder('docs/scripts.md', 'finishing-the-item-in-hand')[0] + runJob);
    const program = project.start(['main.ts']);
    program.child.stdin.write('a\nb\n');
    await program.waitFor(/began a/);
    program.kill('SIGINT');
    expect(await program.exited).to.include({ signal: 'SIGINT', stdout: 'began a\nfinished a\n' });
  });

  describe('for a resource', () => {
    const ANCHOR = 'a-resource-that-gives-up-on-a-drain';

    it('stops without using up the grace while the database is down', async () => {
      const { url, server } = await startPostgres();
      server.kill('SIGQUIT');
      await server.exited;
      const program = start(ANCHOR, { DATABASE_URL: url });
      await program.waitFor(/waiting for the database/);
      program.kill('SIGTERM');
      const { code, stdout } = await program.exited;
      expect(stdout)
        .to.include('interrupting setup')
        .and.not.match(/connected|failed|cancelled/);
      expect(code).to.equal(143);
    });

    it('connects when the database is up', async () => {
      const { url } = await startPostgres();
      const program = start(ANCHOR, { DATABASE_URL: url });
      await program.waitFor(/connected/);
      program.kill('SIGTERM');
      expect((await program.exited).stdout).to.not.include('failed');
    });
  });
});
