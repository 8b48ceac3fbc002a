import { expect } from 'chai';
import { ask } from '../../support/admin.js';
import { isRunning } from '../../support/processes.js';
import { startProgram } from '../../support/program.js';
import { CLEANUP_LINE, holdRequest, LOOPBACK, portOf, waitForCount } from './service.js';

async function startCluster() {
  const primary = startProgram('examples/deploy/cluster.js', [], { env: { ...LOOPBACK, WORKERS: 2 } });
  await waitForCount(primary, /listening/, 2);
  const workers = () => Array.from(primary.output.stdout.matchAll(/process (\d+)/g), ([, pid]) => Number(pid));
  return { primary, workers, port: await portOf(primary) };
}

describe('node:cluster', () => {
  for (const { what, stop } of [
    { what: 'SIGTERM to the primary', stop: (primary) => primary.kill('SIGTERM') },
    { what: 'Ctrl-C to the whole group', stop: (primary) => primary.killGroup('SIGINT') },
  ]) {
    it(`finishes the workers' requests after ${what}, and leaves no process`, async () => {
      const { primary, workers, port } = await startCluster();
      const requests = [await holdRequest(port), await holdRequest(port)];
      stop(primary);
      await waitForCount(primary, /draining/, 2);
      for (const held of requests) await held.finish();

      const { code, stdout, stderr } = await primary.exited;
      expect(code, stderr).to.equal(0);
      expect(stdout.split(CLEANUP_LINE)).to.have.lengthOf(3);
      expect(stderr.match(/stopped cleanly/g)).to.have.lengthOf(3);
      expect(workers().filter(isRunning)).to.eql([]);
    });
  }

  it('replaces a worker that dies', async () => {
    const { primary, workers, port } = await startCluster();
    process.kill(workers()[0], 'SIGKILL');
    await waitForCount(primary, /listening/, 3);
    expect(await ask(port, '/')).to.include({ status: 200 });
    primary.kill('SIGTERM');
    const { code, stderr } = await primary.exited;
    expect(code, stderr).to.equal(0);
    expect(stderr).to.include('ended with SIGKILL');
  });
});
