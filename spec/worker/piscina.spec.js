import { once } from 'node:events';
import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import { Piscina } from 'piscina';
import { background, wait } from 'stoptree';
import { shareContext } from 'stoptree/worker';
import { checkedRoot } from '../support/context.js';
import { projectPath } from '../support/files.js';
import { rejection } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

describe('a shared context in piscina', () => {
  it('stops a spinning task, and the pool keeps its thread', async () => {
    const pool = new Piscina({ filename: projectPath('spec/fixtures/worker/pooled.js'), minThreads: 1, maxThreads: 1 });
    const { port1, port2: port } = new MessageChannel();
    afterSpec(() => pool.destroy());
    const threadId = await pool.run({ handle: shareContext(background) });

    const ctx = checkedRoot();
    const task = pool.run({ handle: shareContext(ctx), port }, { transferList: [port] });
    const result = wait(ctx, task);
    await once(port1, 'message');
    ctx.cancel('no longer needed');

    expect(await rejection(result)).to.equal(ctx.err);
    expect((await rejection(task)).message).to.include('no longer needed');
    expect(await pool.run({ handle: shareContext(background) })).to.equal(threadId);
  });
});
