// A process that dies of a signal runs no more code, and neither does a thread that is terminated. But their pipes do
// close. So while a thread has commands running, one shell waits for the end of such a pipe, and then stops them.

import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { ignore } from '../base/failures.js';
import { writeAtOnce } from '../node-internals/streams.js';
import type { Target } from './target.js';

/**
 * Each line adds or removes an order: a target, a signal, and the tenths of a second until SIGKILL, or -1 for never.
 * A supervisor may signal every process of a service, and the shell has to outlast that.
 */
const SCRIPT = `
trap '' HUP INT TERM
orders=' '
while read -r change order; do
  if [ "$change" = + ]; then orders="$orders$order "; else orders="\${orders%% $order *} \${orders#* $order }"; fi
done
stop() {
  kill -"$2" "$1" && [ "$3" -ge 0 ] || return
  left=$3
  while [ "$left" -gt 0 ] && sleep 0.1; do kill -0 "$1" || return; left=$((left - 1)); done
  kill -9 "$1"
}
for order in $orders; do (IFS=:; stop $order) & done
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
    const order = [target, constants.signals[stopSignal], tenths > MOST_TENTHS ? -1 : tenths].join(':');
    const input = this.#shell?.stdin;
    if (!input) return ignore;
    writeAtOnce(input, `+ ${order}\n`);
    return () => writeAtOnce(input, `- ${order}\n`);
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
    shell.unref();
    (shell.stdin?.on('error', ignore) as Partial<Socket> | undefined)?.unref?.();
    return shell;
  } catch {
    return undefined;
  }
}
