import { expect } from 'chai';
import { startProgram } from '../support/program.js';

describe('the queue worker example', () => {
  it('finishes every job that it took before it closes the queue', async () => {
    const worker = startProgram('examples/queue-worker.js');
    await worker.waitFor(/started job 3/);
    worker.kill('SIGTERM');
    const { code, stdout } = await worker.exited;
    const [, taken] = /closed the queue after (\d+) jobs\n$/.exec(stdout);
    expect(code).to.equal(0);
    expect(stdout.match(/finished job/g)).to.have.length(Number(taken));
  });
});
