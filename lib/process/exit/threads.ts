import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';
import { hasMethod } from '../../base/arguments.js';
import type { Warn } from '../messages.js';
import { waitUntil } from '../../base/signal-waits.js';

/** The live worker threads among those that this thread starts from now on. */
export class Threads {
  readonly #live = new Set<Worker>();

  constructor() {
    process.on('worker', (worker) => {
      // Bun also tells of its web workers, which have no streams.
      if (!hasMethod(worker, 'once')) return;
      this.#live.add(worker);
      worker.once('exit', () => this.#live.delete(worker));
    });
  }

  get live(): Worker[] {
    return [...this.#live];
  }

  /** A thread keeps its output until this one asks for more, so one that has written may have more on its way. */
  haveWrittenTo(name: 'stdout' | 'stderr'): boolean {
    return this.live.some((worker) => worker[name].readableDidRead);
  }
}

// process.exit() joins every thread, and nothing can interrupt one that is inside a system call.

/** Node's names for the requests that its thread pool carries out: file operations and name lookups. */
const POOL_REQUEST = /^(FSReq|FileHandle|CloseReq|GetAddrInfo|GetNameInfo)/;

/** A thread that is busy for less than this is not worth a warning. */
const BUSY_TIME = 100;

export function warnOfBusyPool(warn: Warn): void {
  if (isPoolBusy()) warn({ type: 'pool-busy' });
}

/** Says which threads will probably hold up the exit. `suspects` are the worker threads to look at. */
export async function warnOfBlockedThreads(suspects: Worker[], warn: Warn): Promise<void> {
  const [, busy] = await Promise.all([waitUntil(() => !isPoolBusy(), BUSY_TIME), busyAmong(suspects)]);
  warnOfBusyPool(warn);
  for (const { threadId } of busy) warn({ type: 'thread-busy', threadId });
}

function isPoolBusy(): boolean {
  return process.getActiveResourcesInfo().some((resource) => POOL_REQUEST.test(resource)) || isPoolThreadInKernel();
}

/**
 * Node 26 does not list the reading or writing of a whole file among its requests, so this asks Linux where the pool's
 * threads sleep. An idle one sleeps on a futex, and a running one shows as 0.
 */
function isPoolThreadInKernel(): boolean {
  const read = (thread: string, file: string): string => readFileSync(`/proc/self/task/${thread}/${file}`, 'utf8');
  try {
    const pool = readdirSync('/proc/self/task').filter((thread) => read(thread, 'comm').startsWith('libuv-worker'));
    return pool.some((thread) => !/^0?$|futex/.test(read(thread, 'wchan').trim()));
  } catch {
    // There is no /proc, or a thread has just ended.
    return false;
  }
}

async function busyAmong(workers: Worker[]): Promise<Worker[]> {
  if (workers.length === 0) return [];
  const idleTime = (worker: Worker): number => worker.performance.eventLoopUtilization().idle;
  const before = workers.map(idleTime);
  await setTimeout(BUSY_TIME);
  // A thread that has exited meanwhile has the id -1.
  return workers.filter((worker, index) => worker.threadId !== -1 && idleTime(worker) === before[index]);
}
