import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { afterSpec } from '../../support/teardown.js';
import { toolPath } from '../tools/index.js';
import { examplePath } from './container.js';
import { holdRequest, LOOPBACK, portOf, startLoad, waitForCount } from './service.js';

/** Without these, PM2 reports each new home to its maker, and looks for updates. */
const OFFLINE = { PM2_DISCRETE_MODE: 'true', PM2_DISABLE_VERSION_CHECK: 'true', PM2_NO_INTERACTION: 'true' };

/** Starts the example under a daemon of its own. */
async function startUnderPm2(settings) {
  const home = tempFolder();
  const env = { ...OFFLINE, ...LOOPBACK, ...settings, PM2_HOME: home };
  const pm2 = async (...args) => {
    const { code, stderr } = await startCommand(process.execPath, [toolPath('pm2/bin/pm2'), ...args], { env }).exited;
    expect(code, stderr).to.equal(0);
  };
  const logFiles = ['web-out.log', 'web-error.log'].map((name) => join(home, 'logs', name));
  mkdirSync(join(home, 'logs'));
  for (const file of logFiles) writeFileSync(file, '');
  const logs = startCommand('tail', ['-q', '-n', '+1', '-f', ...logFiles]);

  afterSpec(() => pm2('kill'));
  await pm2('start', examplePath('ecosystem.config.cjs'));
  await waitForCount(logs, /listening/, settings.INSTANCES);
  const exits = () => readFileSync(join(home, 'pm2.log'), 'utf8').match(/(?<=exited with code \[)\d+|SIGKILL/g);
  return { pm2, logs, exits, port: await portOf(logs) };
}

describe('PM2', () => {
  for (const [mode, INSTANCES] of [
    ['fork', 1],
    ['cluster', 2],
  ]) {
    for (const [STOP_BY, cause] of [
      ['signal', 'SIGINT'],
      ['message', "a 'shutdown' message"],
    ]) {
      it(`in ${mode} mode stops it by ${STOP_BY}, and waits for a request past its own 1.6 s`, async () => {
        const { pm2, logs, exits, port } = await startUnderPm2({ INSTANCES, STOP_BY });
        const held = await holdRequest(port);
        const stopped = pm2('stop', 'web');
        await waitForCount(logs, /still waiting/, 2);
        await held.finish();
        await stopped;

        await waitForCount(logs, /stoptree: stopped/, INSTANCES);
        expect(logs.output.stdout).to.include(`stopping (${cause})`).and.not.include('not cleanly');
        expect(exits()).to.eql(Array(INSTANCES).fill('0'));
      });
    }
  }

  it('in cluster mode reloads it under load without a failed request', async () => {
    const { pm2, exits, port } = await startUnderPm2({ INSTANCES: 2 });
    const load = startLoad(port);
    for (let round = 0; round < 2; round++) await pm2('reload', 'web');
    const { answered, failures, processes } = await load.stop();

    console.log(`      ${answered} requests answered by ${processes.size} processes, ${failures.length} failed`);
    expect(failures).to.eql([]);
    expect(processes.size).to.be.above(2);
    expect(exits()).to.eql(['0', '0', '0', '0']);
  });
});
