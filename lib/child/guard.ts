import type { ChildProcess } from 'node:child_process';
import { isMainThread } from 'node:worker_threads';
import { enterGates, leaveGates, ledgersAbove, tellLedgers } from './command-ledger.js';
import type { StopSettings } from './supervise.js';
import type { Target } from './target.js';
import { Watcher } from './watcher.js';

export interface Started {
  child: ChildProcess;
  /** Undefined if the command could not start. */
  target: Target | undefined;
}

/** Sees that one command does not outlive the thread or the process that started it, however that ends. */
export class Guard {
  readonly #watcher = Watcher.join();
  #forget: (() => void) | undefined;

  /** Calls `start`, and watches the command that it starts. */
  cover(start: () => Started, settings: StopSettings): Started {
    const gates = ledgersAbove().map(({ gate }) => gate);
    enterGates(gates);
    try {
      const started = start();
      if (started.target !== undefined) this.#watch(started.target, settings);
      return started;
    } finally {
      leaveGates(gates);
    }
  }

  /** Call when the command is gone. */
  dismiss(): Promise<void> {
    this.#forget?.();
    return this.#watcher.leave();
  }

  /** A worker thread ends only by an exit or a termination, which leave nothing any time. */
  #watch(target: Target, { stopSignal, killAfter }: StopSettings): void {
    const unwatch = isMainThread
      ? this.#watcher.watch(target, stopSignal, killAfter)
      : this.#watcher.watch(target, 'SIGKILL', Infinity);
    tellLedgers({ target, state: 'running' });
    this.#forget = () => {
      unwatch();
      tellLedgers({ target, state: 'gone' });
    };
  }
}
