// Needs the Debian package postgresql.
import { expect } from 'chai';
import pg from 'pg';
import { startPostgres } from '../interop/postgres/servers.js';
import { blocksUnder, shapeOf } from '../support/manual.js';
import { afterSpec } from '../support/teardown.js';
import { createReadersProject } from './manual-project.js';

const PAGE = 'docs/getting-started.md';
const STEPS = ['1-a-timeout', '2-a-signal', '3-a-server', '4-a-database', '5-a-test', '6-a-stuck-stop'];

describe('the getting-started page', () => {
  let project;
  before(async () => (project = await createReadersProject('pg')));

  /** Writes the files of all steps up to this one, and gives the shape of the output that the page shows for it. */
  function followTo(number) {
    for (const code of STEPS.slice(0, number).flatMap((step) => blocksUnder(PAGE, step))) {
      project.write(/^\/\/ (\S+)/.exec(code)[1], code.replace('port: 8080', 'port: 0'));
    }
    return shapeOf(blocksUnder(PAGE, STEPS[number - 1], 'text')[0]);
  }

  async function startServer(env) {
    const server = project.start(['main.ts'], env);
    const [, port] = await server.waitFor(/port: (\d+)/);
    return { ...server, get: (item) => fetch(`http://127.0.0.1:${port}/${item}`) };
  }

  async function interruptRequest(item, env) {
    const server = await startServer(env);
    const answer = server.get(item).then((response) => response.text(), String);
    await server.waitFor(/asking for/);
    server.kill('SIGINT');
    return { ...(await server.exited), answer: await answer };
  }

  it('times out in step 1', async () => {
    const shown = followTo(1);
    const { code, stdout } = await project.start(['main.ts']).exited;
    expect([code, shapeOf(stdout)]).to.eql([0, shown]);
  });

  it('is cancelled by Ctrl-C in step 2', async () => {
    const shown = followTo(2);
    const program = project.start(['main.ts']);
    await program.waitFor(/asking for/);
    program.kill('SIGINT');
    expect(shapeOf((await program.exited).stdout)).to.eql(shown);
  });

  it('answers 504 for saffron in step 3', async () => {
    followTo(3);
    const server = await startServer();
    expect((await server.get('saffron')).status).to.equal(504);
  });

  it('finishes a request during the stop in step 3', async () => {
    const shown = followTo(3);
    const { code, stdout, answer } = await interruptRequest('tea');
    expect([code, answer, shapeOf(stdout)]).to.eql([0, '4\n', shown]);
  });

  it('stores the quote before the pool closes in step 4', async () => {
    const shown = followTo(4);
    const { url, config } = await startPostgres();
    const { code, stdout } = await interruptRequest('tea', { DATABASE_URL: url });
    expect([code, shapeOf(stdout.slice(stdout.indexOf('stored tea')))]).to.eql([0, shown]);

    const pool = new pg.Pool(config).on('error', () => {});
    afterSpec(() => pool.end());
    expect((await pool.query('select * from quotes')).rows).to.eql([{ item: 'tea', price: 4 }]);
  });

  it('passes its test in step 5', async () => {
    const shown = followTo(5).filter(Boolean);
    // That reporter is the one that a terminal gets.
    const { code, stdout } = await project.start(['--test', '--test-reporter=spec', 'prices.test.ts']).exited;
    expect([code, shapeOf(stdout).slice(0, shown.length)]).to.eql([0, shown]);
  });

  it('names the line that would not stop in step 6', async () => {
    const shown = followTo(6);
    const { url } = await startPostgres();
    const { code, stdout } = await interruptRequest('saffron', { DATABASE_URL: url, STOPTREE_TRACE: '1' });
    const ending = stdout.slice(stdout.indexOf('closed the pool')).replaceAll(project.folder, '/app');
    expect([code, shapeOf(ending)]).to.eql([130, shown]);
    expect(blocksUnder(PAGE, STEPS[5], 'text')[0]).to.include(/at fetchPrice .*/.exec(ending)[0]);
  });
});
