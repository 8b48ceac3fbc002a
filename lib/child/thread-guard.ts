import { type ChildProcess, spawn } from 'node:child_process';
import { ignore } from '../base/failures.js';
import { enterGates, leaveGates, ledgersAbove, tellLedgers } from './command-ledger.js';
import type { Target } from './target.js';

/** The second `read` returns only when the pipe closes. */
const WATCHER_SCRIPT = 'read -r target || exit; read -r nothing; kill -9 "$target"';

export interface Started {
  child: ChildProcess;
  /** Undefined if the command could not start. */
  target: Target | undefined;
}

/**
 * Kills a command when the worker thread that started it ends first. A thread runs no 'exit' listener when it is
 * terminated or when the process exits, but its pipes do close. So a shell waits for the end of one, and then kills.
 */
export class ThreadGuard {
  // Outside a group of its own, Ctrl-C would end the watcher.
  readonly #watcher = spawn('/bin/sh', ['-c', WATCHER_SCRIPT], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    cwd: '/',
    env: {},
  });
  // On a system without a shell the command runs all the same, and only `runWorker` can clear it away.
  readonly #watcherEnded = new Promise((resolve) => this.#watcher.on('error', resolve).on('exit', resolve));
  #target: Target | undefined;

  /** Calls `start`, and watches the command that it starts. */
  cover(start: () => Started): Started {
    const gates = ledgersAbove().map(({ gate }) => gate);
    enterGates(gates);
    try {
      const started = start();
      if (started.target !== undefined) this.#watch(started.target);
      return started;
    } finally {
      leaveGates(gates);
    }
  }

  #watch(target: Target): void {
    this.#target = target;
    if (this.#hasWatcher) this.#watcher.stdin.on('error', ignore).write(`${target}\n`);
    tellLedgers({ target, state: 'running' });
  }

  /** Call when the command is gone. It waits for the watcher, which would stay a zombie if the thread ended first. */
  async dismiss(): Promise<void> {
    if (this.#target !== undefined) tellLedgers({ target: this.#target, state: 'gone' });
    if (this.#hasWatcher) this.#watcher.kill('SIGKILL');
    await this.#watcherEnded;
  }

  get #hasWatcher(): boolean {
    return this.#watcher.pid !== undefined;
  }
}
