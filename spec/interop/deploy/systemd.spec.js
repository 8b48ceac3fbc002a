// No systemd runs here. These specs have its own checker read the unit, and do to the example what the unit asks for.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../../support/files.js';
import { startCommand, startProgram } from '../../support/program.js';
import { examplePath } from './container.js';
import { expectCleanExit, holdRequest, LOOPBACK, portOf } from './service.js';

describe('the systemd unit', () => {
  const unit = readFileSync(examplePath('web.service'), 'utf8');
  const setting = (name) => new RegExp(`^${name}=(.*)$`, 'm').exec(unit)[1];
  const env = Object.fromEntries(
    setting('Environment')
      .split(' ')
      .map((pair) => pair.split('=')),
  );

  it('draws no complaint from systemd-analyze', async () => {
    const path = join(tempFolder(), 'web.service');
    writeFileSync(path, unit.replace('/usr/bin/node', process.execPath));
    const { code, stderr } = await startCommand('systemd-analyze', ['verify', path]).exited;
    expect([code, stderr.split('\n').filter((line) => line.includes('web.service'))]).to.eql([0, []]);
  });

  it('signals only Node, and leaves it the time to finish a request', async () => {
    const longestStop = Number(env.DRAIN_DELAY_MS) + Number(env.GRACE_MS) + Number(env.CLEANUP_TIMEOUT_MS);
    expect(longestStop / 1000).to.be.below(Number(setting('TimeoutStopSec')));
    expect(setting('KillMode')).to.equal('mixed');

    const program = startProgram('examples/deploy/server.js', [], { env: { ...env, ...LOOPBACK } });
    const held = await holdRequest(await portOf(program));
    program.kill('SIGTERM');
    await program.waitFor(/draining/);
    await held.finish();
    await expectCleanExit(program);
  });
});
