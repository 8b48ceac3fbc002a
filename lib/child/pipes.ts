import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { ignore } from '../tasks/task.js';

/** For the last output of a group that is gone. */
const PATIENCE = 100;

/**
 * Waits for the command's output to be delivered. A process that left the group can hold the pipes for ever, so one
 * that stays open with nothing in it is closed. One whose reader is merely slow is left to that reader.
 */
export async function settlePipes(child: ChildProcess, closed: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([closed, setTimeout(PATIENCE, undefined, timer).catch(ignore)]);
  timer.abort();
  for (const pipe of child.stdio as (Socket | null)[]) {
    if (!pipe || pipe.destroyed) continue;
    const { bytesRead, readableLength } = pipe;
    // Two turns hold a whole round of reading.
    await setImmediate();
    await setImmediate();
    if (readableLength === 0 && pipe.bytesRead === bytesRead) pipe.destroy();
  }
}
