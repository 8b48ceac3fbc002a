import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { expect } from 'chai';
import { runProcess } from 'stoptree/child';
import { checkedRoot } from '../support/context.js';
import { projectPath } from '../support/files.js';
import { MEGABYTE } from '../support/memory.js';
import { killAfterSpec } from '../support/processes.js';
import { deferred } from '../support/promises.js';

/** Resolves, once `runProcess` has, with what `read` made of the command's stdout. */
async function runLeavingDaemon(bytes, read) {
  const [reading, daemon] = [deferred(), deferred()];
  await runProcess(checkedRoot(), process.execPath, [projectPath('spec/fixtures/child/leave-daemon.js'), `${bytes}`], {
    stdio: 'pipe',
    onSpawn(child) {
      reading.resolve(read(child.stdout));
      daemon.resolve(text(child.stderr));
    },
  });
  killAfterSpec(Number(await daemon.promise));
  return reading.promise;
}

describe("runProcess's pipes", () => {
  it('have delivered all of the output by the time it resolves', async () => {
    let bytes = 0;
    await runProcess(checkedRoot(), 'head', ['-c', `${8 * MEGABYTE}`, '/dev/zero'], {
      stdio: 'pipe',
      onSpawn: (child) => child.stdout.on('data', (chunk) => (bytes += chunk.length)),
    });
    expect(bytes).to.equal(8 * MEGABYTE);
  });

  describe('when a process that left the group holds them', () => {
    it('end normally for a loop that reads them', async () => {
      expect(await runLeavingDaemon(MEGABYTE, buffer)).to.have.lengthOf(MEGABYTE);
    });

    it('end what they are piped to', async () => {
      expect(await runLeavingDaemon(100, (stdout) => buffer(stdout.pipe(new PassThrough())))).to.have.lengthOf(100);
    });

    it('keep the output for a slow reader, and end once it has caught up', async () => {
      const stdout = await runLeavingDaemon(100, (stdout) => stdout.on('readable', () => {}));
      const closed = once(stdout, 'close');
      expect(await buffer(stdout)).to.have.lengthOf(100);
      await closed;
    });
  });
});
