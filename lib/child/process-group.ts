import type { ChildProcess } from 'node:child_process';
import { readdir, readFile } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';

/** Nothing announces the end of a process that is not one's own child. */
const POLL_PERIOD = 20;

const live = new Set<ProcessGroup>();

function killAll(): void {
  for (const group of live) group.send('SIGKILL');
}

/** A command with all that it started or, where it leads no group, the command alone. */
export class ProcessGroup {
  readonly #child: ChildProcess;
  readonly #id: number | undefined;

  constructor(child: ChildProcess, isLeader: boolean) {
    this.#child = child;
    this.#id = isLeader ? child.pid : undefined;
    if (live.size === 0) process.on('exit', killAll);
    live.add(this);
  }

  /** Says whether anything was there to get it. */
  send(signal: NodeJS.Signals | 0): boolean {
    if (this.#id === undefined) return this.#child.kill(signal);
    try {
      return process.kill(-this.#id, signal);
    } catch {
      return false;
    }
  }

  /** Call once the command itself has exited. */
  async waitUntilGone(): Promise<void> {
    while (this.#id !== undefined && this.send(0) && !(await hasOnlyZombies(this.#id))) await setTimeout(POLL_PERIOD);
    live.delete(this);
    if (live.size === 0) process.off('exit', killAll);
  }
}

/** In a container whose first process reaps no orphans, dead ones stay in their group for ever. */
async function hasOnlyZombies(groupId: number): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  let zombies = 0;
  for (const entry of await readdir('/proc').catch(() => [])) {
    const stat = /^\d+$/.test(entry) ? await readFile(`/proc/${entry}/stat`, 'latin1').catch(() => '') : '';
    // The command's name comes first, in brackets, and can hold anything.
    const [state, , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    if (Number(group) !== groupId) continue;
    if (state !== 'Z') return false;
    zombies++;
  }
  return zombies > 0;
}
