import { expect } from 'chai';
import { startProgram } from '../../support/program.js';
import { until, useDatabase } from '../postgres/database.js';

describe("the manual's leader lock, in two processes", () => {
  const database = useDatabase();

  /** The standby has asked for the lock, and been refused, by the time this resolves. */
  async function startBoth(grace = 60_000) {
    const start = (PGAPPNAME) => {
      const env = { DATABASE_URL: database.postgres.url, PGAPPNAME };
      const program = startProgram('spec/interop/clients/leader.js', [`${grace}`], { env });
      return { ...program, endRun: () => program.child.stdin.write('\n') };
    };
    const leader = start('leader');
    await leader.waitFor(/job began/);
    const standby = start('standby');
    await expectStandingBy(standby);
    return { leader, standby };
  }

  /** Waits until it has asked for the lock a few more times. */
  async function expectStandingBy(program, name = 'standby') {
    const [runs, askedAt] = [program.output.stdout, new Set()];
    const latest = `SELECT query_start::text FROM pg_stat_activity WHERE application_name = $1 AND query LIKE '%lock%'`;
    await until(async () => {
      for (const row of await database.rows(latest, [name])) askedAt.add(row.query_start);
      return askedAt.size > 3 || program.output.stdout !== runs;
    });
    expect(program.output.stdout).to.equal(runs);
  }

  it('passes to the standby at a drain, once the run in hand is over', async () => {
    const { leader, standby } = await startBoth();
    leader.kill('SIGTERM');
    await leader.waitFor(/job draining/);
    await expectStandingBy(standby);
    leader.endRun();
    await standby.waitFor(/job began/);
    const { code, stdout, stderr } = await leader.exited;
    expect([code, stdout]).to.eql([0, 'job began\njob draining\njob ended\n']);
    expect(stderr).to.include('stopped cleanly');
  });

  it('is kept past the grace, until the cancelled job has unwound', async () => {
    const { leader, standby } = await startBoth(50);
    leader.kill('SIGTERM');
    await leader.waitFor(/job cancelled/);
    await expectStandingBy(standby);
    leader.endRun();
    await standby.waitFor(/job began/);
  });

  it('lets a standby stop cleanly while the leader goes on', async () => {
    const { leader, standby } = await startBoth();
    standby.kill('SIGTERM');
    expect(await standby.exited).to.include({ code: 0, stdout: '' });
    expect(leader.output.stdout).to.equal('job began\n');
  });

  it('cancels the job of a leader that loses its connection, which then stands by', async () => {
    const { leader, standby } = await startBoth();
    await database.rows(`SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'`);
    await Promise.all([leader.waitFor(/job cancelled/), standby.waitFor(/job began/)]);
    leader.endRun();
    await leader.waitFor(/terminating connection due to administrator command/);
    await leader.waitFor(/job ended/);
    await expectStandingBy(leader, 'leader');

    standby.kill('SIGKILL');
    await leader.waitFor(/job ended\njob began/);
  });
});
