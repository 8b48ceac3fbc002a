// A script exits when its task has returned, where Node would go on until nothing is left. So plain work that the task has
// started and not awaited would be cut in silence. A timer or a socket is too often idle to tell of any.

import { Socket } from 'node:net';
import { isObject } from '../../base/arguments.js';
import { now } from '../../base/clock.js';
import { ignore } from '../../base/failures.js';
import type { Context } from '../../context/types.js';
import { carriesHttpCall } from '../../node-internals/http-calls.js';
import { activeHandles } from '../../node-internals/process.js';
import { sleep } from '../../tasks/wait.js';
import { presume } from '../../work/presumed.js';
import { isPiped } from '../standard-streams.js';

/** Between two file operations a stream may be busy with zlib, which Node does not list. */
const SILENCE = 100;
const POLL_PERIOD = 1;

/** Makes the stop wait for the file operations that are under way, and for those that follow on them, as in a `pipe`. */
export function presumeFileWork(ctx: Context): void {
  const end = presume(ctx, 'work on a file that nobody awaits');
  void fileWorkFallsSilent(ctx).then(end, ignore);
}

async function fileWorkFallsSilent(ctx: Context): Promise<void> {
  // A stream opens its file a tick after it was made.
  await new Promise((resolve) => process.nextTick(resolve));
  if (!hasFileOperation()) return;
  for (let seenAt = now(); now() - seenAt < SILENCE; await sleep(ctx, POLL_PERIOD)) {
    if (hasFileOperation()) seenAt = now();
  }
}

function hasFileOperation(): boolean {
  return process.getActiveResourcesInfo().some((type) => type.startsWith('FSReq'));
}

/** Call after the cleanups, which close what was only meant to last as long as the task. */
export function namePlainWork(): string[] {
  return activeHandles().flatMap((handle) => {
    if (!isObject(handle)) return [];
    if (typeof handle.spawnfile === 'string') return handle.killed ? [] : `the child process ${handle.spawnfile}`;
    if (handle.constructor.name === 'MessagePort') return 'a worker thread';
    if (handle instanceof Socket && isBeingOpened(handle)) return 'a connection that was being opened';
    const isReadingInput = handle.fd === 0 && handle.readableFlowing === true && !handle.readableEnded;
    return isReadingInput && isPiped('stdin') ? 'the reading of stdin' : [];
  });
}

/** A `fetch` that has only just begun cannot be told from any other outgoing connection that has carried nothing yet. */
function isBeingOpened(socket: Socket & { server?: unknown }): boolean {
  if (socket.destroyed || socket.writableEnded || socket.server || carriesHttpCall(socket)) return false;
  return socket.connecting || (socket.remoteAddress !== undefined && socket.bytesRead + socket.bytesWritten === 0);
}
