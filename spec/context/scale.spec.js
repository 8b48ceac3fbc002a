import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { MEGABYTE } from '../support/memory.js';
import { startCommand } from '../support/program.js';

async function measure(scenario) {
  const args = ['--expose-gc', projectPath('spec/fixtures/context/scale.js'), scenario];
  const { code, stdout, stderr } = await startCommand(process.execPath, args).exited;
  expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

describe('the tree at scale', function () {
  this.timeout(300_000);
  const reachedAll = (size) => ({ live: size, drained: true, calls: size, shared: true, value: 'top' });

  it('drains and cancels a chain 200,000 deep', async () => {
    expect(await measure('deep')).to.deep.equal(reachedAll(200_000));
  });

  it('drains and cancels a parent of 1,000,000 children', async () => {
    expect(await measure('wide')).to.deep.equal(reachedAll(1_000_000));
  });

  it('takes at most 160 bytes for a live plain context', async () => {
    expect(await measure('live')).to.be.within(1, 160);
  });

  it('keeps under 1 MB for a million finished children with timers, signals and `done` read', async () => {
    expect(await measure('finished')).to.be.below(MEGABYTE);
  });

  it('keeps under 1 MB for a million waits, or for waits that give up on one endless promise', async () => {
    expect(await measure('waits')).to.be.below(MEGABYTE);
  });

  it('keeps under 1 MB for a million views, listeners that left, and listeners on background', async () => {
    expect(await measure('listeners')).to.be.below(MEGABYTE);
  });
});
