import type { Writable } from 'node:stream';
import { getEnvironmentData, type MessagePort, parentPort, setEnvironmentData, workerData } from 'node:worker_threads';
import { checkType } from '../base/arguments.js';
import { KeepAlive } from '../base/clock.js';
import { flush } from '../base/flush.js';
import { patch } from '../base/patch.js';
import type { Tally } from '../base/tally.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { finishPendingWrite } from '../node-internals/streams.js';
import { countDetached } from '../tasks/detach.js';
import { type ContextHandle, joinContext } from './share.js';
import { HANDLE_KEY, type Outcome, pack } from './thread-protocol.js';

/**
 * The body of a file that `runWorker` starts; call it once. It runs `task` under the caller's context, with
 * `workerData` as its data, sends back the result or the error, and ends the thread. The outcome waits for
 * what the task has started with `detach`.
 */
export function workerMain<D, T>(task: (ctx: Context, data: D) => T | PromiseLike<T>): void {
  checkType('workerMain(task)', 'task', task, 'function');
  const handle = getEnvironmentData(HANDLE_KEY) as ContextHandle | undefined;
  if (!parentPort || !handle) {
    throw new Error('workerMain(task): call it once, in a file that runWorker(ctx, file) has started.');
  }
  // Threads that this one starts would inherit it.
  setEnvironmentData(HANDLE_KEY, undefined);
  void run(parentPort, handle, (ctx) => task(ctx, workerData as D));
}

async function run(port: MessagePort, handle: ContextHandle, task: (ctx: Context) => unknown): Promise<void> {
  const ctx = joinContext(handle);
  const outputs = [process.stdout, process.stderr];
  outputs.forEach(sendOutputAtOnce);
  const send = (outcome: Outcome): void => port.postMessage(outcome);
  // The task may wait for nothing but `signal` or `onDone`.
  new KeepAlive().holdUntilDone(ctx);
  const detached = countDetached(ctx);
  try {
    ctx.throwIfDone();
    // The task gets a child, so that one which cancels its own context is not taken for the caller's end.
    const value = await runToEnd(() => task(ctx.withCancel()), detached);
    // What a task returns after the end may be partial.
    ctx.throwIfDone();
    send({ stoptree: 'returned', value });
  } catch (error) {
    if (endedBy(ctx, error)) send({ stoptree: ctx.err ? 'done' : 'drained' });
    else send({ stoptree: ctx.err ? 'done' : 'threw', error: pack(error) });
  }
  ctx.cancel();
  await flush(...outputs);
  // In a worker this ends only the thread, which a stray timer or socket would otherwise hold open.
  process.exit();
}

/** The thread ends with its task, and would take along what that has detached. */
async function runToEnd(task: () => unknown, detached: Tally): Promise<unknown> {
  try {
    return await task();
  } finally {
    await detached.empty();
  }
}

/** How far a thread's output may run ahead of the parent's reading before writers are asked to wait. */
const MOST_UNREAD = 2 ** 20;

/**
 * Node sends a thread's first write to the parent, and keeps the later ones in the thread until its event loop hears
 * that the parent wants more. A busy thread never hears that, so it would lose them when it is terminated or exits.
 * This sends each write as it is made. A writer that heeds the result of `write` is still slowed down.
 */
function sendOutputAtOnce(output: Writable): void {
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
