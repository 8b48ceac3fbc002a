// Needs Debian's runsc, and root. The sandbox has a loopback interface of its own, and no other network.
import { expect } from 'chai';
import { tempFolder } from '../support/files.js';
import { startCommand } from '../support/program.js';

const SIZE = 500_000;

describe('a stop under gVisor, whose kernel shows every queue as empty', () => {
  function run(...args) {
    const flags = [`--root=${tempFolder()}`, '--network=none', '--ignore-cgroups', '--platform=ptrace'];
    return startCommand('runsc', [...flags, 'do', process.execPath, ...args]).exited;
  }

  for (const [method, connection] of [
    ['write', 'keep-alive'],
    ['write', 'close'],
    ['end', 'keep-alive'],
  ]) {
    it(`waits for a client that has stalled after its ${method}(), with Connection: ${connection}`, async () => {
      const { code, stdout, stderr } = await run('spec/fixtures/net/stalled-client.js', method, connection, SIZE);
      expect([code, stderr.includes('stopped cleanly')], stderr).to.eql([0, true]);
      expect(Number(stdout)).to.be.above(SIZE);
    });
  }
});
