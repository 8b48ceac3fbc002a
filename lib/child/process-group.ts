import type { ChildProcess } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { canSeeMembers, findLivingMember } from './group-members.js';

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
  #wasKilled = false;

  constructor(child: ChildProcess, isLeader: boolean) {
    this.#child = child;
    this.#id = isLeader ? child.pid : undefined;
    if (live.size === 0) process.on('exit', killAll);
    live.add(this);
  }

  /** Says whether anything was there to get it. */
  send(signal: NodeJS.Signals | 0): boolean {
    this.#wasKilled ||= signal === 'SIGKILL';
    if (this.#id === undefined) return this.#child.kill(signal);
    try {
      return process.kill(-this.#id, signal);
    } catch {
      return false;
    }
  }

  /** Call once the command itself has exited. */
  async waitUntilGone(): Promise<void> {
    if (this.#id !== undefined) await this.#outlastMembers(this.#id);
    live.delete(this);
    if (live.size === 0) process.off('exit', killAll);
  }

  async #outlastMembers(id: number): Promise<void> {
    let member: string | undefined;
    let emptyLooks = 0;
    while (this.send(0)) {
      const canSee = canSeeMembers();
      if (canSee) member = findLivingMember(id, member);
      // Where zombies cannot be told apart, they are what a group still holds after SIGKILL.
      const looksEmpty = canSee ? member === undefined : this.#wasKilled;
      emptyLooks = looksEmpty ? emptyLooks + 1 : 0;
      // One look misses a process that is forked during it, and any look one whose first thread alone has ended.
      if (emptyLooks === 2) return void this.send('SIGKILL');
      await setTimeout(POLL_PERIOD);
    }
  }
}
