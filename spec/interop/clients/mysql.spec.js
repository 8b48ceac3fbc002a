// Needs Debian's mariadb-server-core.
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { createConnection } from 'mysql2/promise';
import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { hasSettled, rejection } from '../../support/promises.js';
import { afterSpec, forAllSpecs } from '../../support/teardown.js';
import { freePort } from '../deploy/service.js';
import { openClient, rowsOf } from './snippets.js';
import { until } from './until.js';

/** With no grant tables it needs no installation, and takes any user. */
async function startMariaDb() {
  const [folder, port] = [tempFolder(), await freePort()];
  const server = startCommand('/usr/sbin/mariadbd', [
    ...['--no-defaults', '--skip-grant-tables', `--user=${userInfo().username}`, `--datadir=${folder}`],
    ...['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`],
  ]);
  await server.waitFor(/ready for connections/);
  return `mysql://spec@127.0.0.1:${port}`;
}

describe("the manual's line for mysql2", () => {
  let url, observer;
  forAllSpecs(async () => {
    url = await startMariaDb();
    observer = await createConnection({ uri: url, multipleStatements: true });
    afterSpec(() => observer.end());
    await observer.query('create database shop; use shop; create table orders (id integer)');
  });

  const rows = async (text) => (await observer.query(text))[0];

  /** Leaves one statement waiting for a lock in the server and one for the pool's only connection, and cancels both. */
  async function cancelTwo() {
    const { call, newContext, mysql, app } = await openClient(rowsOf('mysql2')[0], `${url}/shop?connectionLimit=1`, [
      'mysql',
    ]);
    await observer.query('delete from orders; lock table orders write');
    afterSpec(() => observer.query('unlock tables'));
    const ctx = newContext();
    const failures = [rejection(call(ctx)), rejection(call(ctx))];
    await until(async () => (await rows('show processlist')).some(({ State }) => /lock/.test(State)));
    ctx.cancel();
    expect(await Promise.all(failures)).to.have.ordered.members([ctx.err, ctx.err]);
    return { mysql, app };
  }

  it('gives up at once, while the server runs both the sent statement and the unsent one', async () => {
    const { mysql } = await cancelTwo();
    const next = mysql.query('select * from orders');
    expect(await hasSettled(next)).to.equal(false);
    await observer.query('unlock tables');
    expect((await next)[0]).to.have.length(2);
  });

  it('leaves it to the cleanup to wait for the sent one', async () => {
    const { app } = await cancelTwo();
    const stopping = app.stop();
    await rows('select 1');
    expect(await hasSettled(stopping)).to.equal(false);
    await observer.query('unlock tables');
    await stopping;
    expect(await rows('select * from orders')).to.have.length(1);
  });
});
