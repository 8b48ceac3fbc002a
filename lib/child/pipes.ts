import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { ignore } from '../tasks/task.js';

/** For the last output of a group that is gone. */
const PATIENCE = 100;

/**
 * Waits for the command's output to be delivered. A process that left the group can hold the pipes for ever, so one
 * that stays open with nothing in it is ended. A slow reader is not waited for, and still gets all of the output.
 */
export async function settlePipes(child: ChildProcess, closed: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([closed, setTimeout(PATIENCE, undefined, { signal: timer.signal }).catch(ignore)]);
  timer.abort();
  for (const pipe of child.stdio as (Socket | null)[]) {
    if (pipe && !(await endIfEmpty(pipe))) void endOnceEmpty(pipe);
  }
}

async function endOnceEmpty(pipe: Socket): Promise<void> {
  do await setTimeout(PATIENCE, undefined, { ref: false });
  while (!(await endIfEmpty(pipe)));
}

/** Says whether the pipe is closed now. */
async function endIfEmpty(pipe: Socket): Promise<boolean> {
  if (pipe.destroyed) return true;
  const { bytesRead, readableLength } = pipe;
  // Two turns hold a whole round of reading.
  await setImmediate();
  await setImmediate();
  if (readableLength > 0 || pipe.bytesRead > bytesRead) return false;
  // Merely destroyed, it would fail a `for await`, and never end what it is piped to.
  pipe.push(null);
  pipe.read(0);
  await new Promise((resolve) => process.nextTick(resolve));
  pipe.destroy();
  return true;
}
