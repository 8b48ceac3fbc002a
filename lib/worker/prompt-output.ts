import type { Writable } from 'node:stream';
import { patch } from '../base/patch.js';
import { finishPendingWrite } from '../node-internals/streams.js';

/** How far a thread's output may run ahead of the parent's reading before writers are asked to wait. */
const MOST_UNREAD = 2 ** 20;

/**
 * Node sends a thread's first write to the parent, and keeps the later ones in the thread until its event loop hears
 * that the parent wants more. A busy thread never hears that, so it would lose them when it is terminated or exits.
 * This sends each write as it is made. A writer that heeds the result of `write` is still slowed down.
 */
export function sendOutputAtOnce(output: Writable): void {
  let unread = 0;
  const onParentReady = (): void => {
    const wasFull = unread > MOST_UNREAD;
    unread = 0;
    if (wasFull) output.emit('drain');
  };

  patch(output, '_writev', (send, [chunks, finishWrite]: [{ chunk: string | Buffer }[], () => void]) => {
    for (const { chunk } of chunks) unread += chunk.length;
    send(chunks, onParentReady);
    finishWrite();
  });
  patch(output, 'write', (write, args) => write(...args) && unread <= MOST_UNREAD);
  finishPendingWrite(output);
}
