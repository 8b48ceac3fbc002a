// A process that dies of a signal runs no more code, and neither does a thread that is terminated. But their pipes do
// close. So while a thread has commands running, one shell waits for the end of such a pipe, and then stops them.
// Linux's own signal for a parent's death would need native code, and would reach the command but not its group.

import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { ignore } from '../base/failures.js';
import { flushOnBun } from '../node-internals/streams.js';
import type { Target } from './target.js';

/**
 * Each line has a target's id and its order: the target, a signal, and the tenths of a second until SIGKILL, or -1 for
 * never. With no order it withdraws one. Each has a variable of its own, since editing one long list would fall behind.
 * A supervisor may signal every process of a service, and the shell has to outlast that.
 */
const SCRIPT = `
trap '' HUP INT TERM
while read -r id order; do
  if [ -n "$order" ]; then eval "order_$id=\\$order"; else unset "order_$id"; fi
done
stop() {
  kill -"$2" "$1" && [ "$3" -ge 0 ] || return
  left=$3
  while [ "$left" -gt 0 ] && sleep 0.1; do kill -0 "$1" || return; left=$((left - 1)); done
  kill -9 "$1"
}
set | while IFS== read -r name value; do
  case $name in order_*) eval "stop \\$$name" & ;; esac
done
`;

/** A shell's numbers may have only 32 bits. */
const MOST_TENTHS = 2 ** 31 - 1;

let shared: Watcher | undefined;

export class Watcher {
  readonly #shell = startShell();
  readonly #ended: Promise<unknown>;
  #users = 0;

  /** Call before a command starts, and `leave` when it is gone or has failed to start. */
  static join(): Watcher {
    shared ??= new Watcher();
    shared.#users++;
    return shared;
  }

  private constructor() {
    const shell = this.#shell;
    this.#ended = new Promise((resolve) =>
      shell ? shell.on('error', resolve).on('exit', resolve) : resolve(undefined),
    );
    void this.#ended.then(() => this.#retire());
  }

  /** Call the result when the target is gone. */
  watch(target: Target, stopSignal: NodeJS.Signals, killAfter: number): () => void {
    const tenths = Math.ceil(killAfter / 100);
    const order = [target, constants.signals[stopSignal], tenths > MOST_TENTHS ? -1 : tenths].join(' ');
    this.#tell(`${Math.abs(target)} ${order}`);
    return () => this.#tell(`${Math.abs(target)}`);
  }

  /** The last to leave waits for the shell, which would stay a zombie if the thread ended first. */
  async leave(): Promise<void> {
    this.#users--;
    if (this.#users > 0) return;
    this.#retire();
    if (this.#shell?.pid === undefined) return;
    this.#shell.ref();
    this.#shell.kill('SIGKILL');
    await this.#ended;
  }

  #tell(line: string): void {
    const input = this.#shell?.stdin;
    if (!input) return;
    input.write(`${line}\n`);
    void flushOnBun(input);
  }

  #retire(): void {
    if (shared === this) shared = undefined;
  }
}

/** Where there is no shell or it may not be started, commands run all the same. Windows itself ends them with their parent. */
function startShell(): ChildProcess | undefined {
  if (process.platform === 'win32') return undefined;
  try {
    // Outside a group of its own, whatever kills this process's group would kill the shell too.
    const shell = spawn('/bin/sh', ['-c', SCRIPT], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
      cwd: '/',
      env: {},
    });
    shell.on('error', ignore).unref();
    (shell.stdin?.on('error', ignore) as Partial<Socket> | undefined)?.unref?.();
    return shell;
  } catch {
    return undefined;
  }
}
