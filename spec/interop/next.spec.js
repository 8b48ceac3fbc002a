import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { beginStop, startUpstream } from '../support/orders.js';
import { startCommand } from '../support/program.js';
import { afterSpec, forAllSpecs } from '../support/teardown.js';

/** Next writes into the folder that it builds, and has to find the project's packages from there. */
const COPY = projectPath('.next-example');
const SITE = `${COPY}/examples/next`;
const OFFLINE = { NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' };

async function start(file = 'server.ts') {
  const upstream = await startUpstream();
  const env = { ...OFFLINE, HOST: '127.0.0.1', PORT: '0', UPSTREAM: upstream.url };
  const program = startCommand(process.execPath, ['--import', 'tsx', `${SITE}/${file}`], { env });
  const [, port] = await program.waitFor(/listening on port (\d+)\n/);
  return { upstream, program, url: `http://127.0.0.1:${port}` };
}

describe('examples/next', () => {
  forAllSpecs(async () => {
    afterSpec(() => rmSync(COPY, { recursive: true, force: true }));
    cpSync(projectPath('tsconfig.json'), `${COPY}/tsconfig.json`);
    for (const path of ['next', 'orders.ts'])
      cpSync(projectPath(`examples/${path}`), `${COPY}/examples/${path}`, { recursive: true });
    const next = projectPath('node_modules/next/dist/bin/next');
    const built = await startCommand(process.execPath, [next, 'build', SITE], { env: OFFLINE }).exited;
    expect(built.code, built.stdout + built.stderr).to.equal(0);
  });

  for (const client of ['stays', 'has gone']) {
    it(`finishes an order and its after() before the database closes, when the client ${client}`, async () => {
      const { upstream, program, url } = await start();
      const request = httpRequest(`${url}/order`, { method: 'POST', agent: false }).end();
      const status = new Promise((resolve) =>
        request.on('response', (response) => resolve(response.resume().statusCode)).on('error', () => resolve('gone')),
      );
      const charge = await upstream.nextCharge();
      if (client === 'has gone') request.destroy();
      await beginStop(program);
      await program.waitFor(/still waiting/);
      charge.accept();

      const mail = await Promise.race([upstream.nextCharge(), program.exited]);
      await program.waitFor(/still waiting[^]*\n {2}next /);
      mail.accept();
      const { code, stdout, stderr } = await program.exited;
      expect(stdout).to.match(/order written\nreceipt sent\ndatabase closed\n$/);
      expect([code, await status], stderr).to.eql([0, client === 'stays' ? 200 : 'gone']);
    });
  }

  it('goes on serving after a rejection that a route has left unhandled', async () => {
    const { program, url } = await start();
    await fetch(`${url}/prefetch`);
    await program.waitFor(/going on after an unhandled rejection/);
    expect((await fetch(`${url}/prefetch`)).status).to.equal(200);
    await beginStop(program);
    expect((await program.exited).code).to.equal(0);
  });

  it('stops for that rejection without the option, and names the option', async () => {
    const example = readFileSync(`${SITE}/server.ts`, 'utf8');
    writeFileSync(`${SITE}/by-default.ts`, example.replace("{ unhandledRejections: 'warn' }", '{}'));
    const { program, url } = await start('by-default.ts');
    await fetch(`${url}/prefetch`);
    const { code, stderr } = await program.exited;
    expect([code, stderr.includes("unhandledRejections: 'warn'")], stderr).to.eql([1, true]);
  });
});
