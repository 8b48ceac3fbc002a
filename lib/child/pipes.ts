import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { ignore } from '../base/failures.js';
import { turns } from '../base/turns.js';
import { isReading } from '../node-internals/streams.js';

/** For the last output of a group that is gone. */
const WAIT_FOR_LAST_OUTPUT = 100;

/** Whether a pipe of the command is still open at its other end, as far as a slow reader lets that be seen. */
export function awaitsOutput(child: ChildProcess): boolean {
  return pipesOf(child).some(isReading);
}

/**
 * Waits for the command's output to be delivered. A process that left the group can hold the pipes for ever, so one
 * that stays open with nothing in it is ended. A slow reader is not waited for, and still gets all of the output.
 * Says whether a pipe had to be ended.
 */
export async function settlePipes(child: ChildProcess, closed: Promise<unknown>): Promise<boolean> {
  const timer = new AbortController();
  await Promise.race([closed, setTimeout(WAIT_FOR_LAST_OUTPUT, undefined, { signal: timer.signal }).catch(ignore)]);
  timer.abort();
  let wasHeld = false;
  for (const pipe of pipesOf(child)) {
    if (await isIdle(pipe)) {
      wasHeld ||= isReading(pipe);
      await end(pipe);
    } else {
      void endOnceIdle(pipe);
    }
  }
  return wasHeld;
}

function pipesOf(child: ChildProcess): Socket[] {
  return child.stdio.filter(Boolean) as Socket[];
}

async function endOnceIdle(pipe: Socket): Promise<void> {
  do await setTimeout(WAIT_FOR_LAST_OUTPUT, undefined, { ref: false });
  while (!(await isIdle(pipe)));
  await end(pipe);
}

async function isIdle(pipe: Socket): Promise<boolean> {
  if (pipe.destroyed) return true;
  const { bytesRead, readableLength } = pipe;
  // Two turns hold a whole round of reading.
  await turns(2);
  return readableLength === 0 && pipe.bytesRead === bytesRead;
}

/** Merely destroyed, a pipe would fail a `for await`, and never end what it is piped to. */
async function end(pipe: Socket): Promise<void> {
  if (pipe.destroyed) return;
  pipe.push(null);
  pipe.read(0);
  await new Promise((resolve) => process.nextTick(resolve));
  pipe.destroy();
}
