import type { ChildProcess } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { runtime } from '../base/runtime.js';
import { canSeeMembers, findLivingMember, POLL_PERIOD, sendSignal, type Target } from './target.js';

const live = new Set<ProcessGroup>();

function killAll(): void {
  for (const group of live) group.send('SIGKILL');
}

/** A command with all that it started or, where it leads no group, the command alone. */
export class ProcessGroup {
  readonly #child: ChildProcess;
  readonly #target: Target;
  #wasKilled = false;

  constructor(child: ChildProcess, target: Target) {
    this.#child = child;
    this.#target = target;
    if (live.size === 0) process.on('exit', killAll);
    live.add(this);
  }

  get isCommandAlone(): boolean {
    return this.#target > 0;
  }

  /** Gives the signal that was sent. Windows refuses all but a few, and there SIGTERM ends a process. */
  askToStop(signal: NodeJS.Signals): NodeJS.Signals {
    try {
      this.send(signal);
      return signal;
    } catch {
      this.send('SIGTERM');
      return 'SIGTERM';
    }
  }

  /** Says whether anything was there to get it. */
  send(signal: NodeJS.Signals | 0): boolean {
    if (signal === 'SIGKILL') this.#wasKilled = true;
    // Unlike a bare id, the child knows when it has exited, and so never signals a process that has reused its id.
    if (this.isCommandAlone) return this.#child.kill(signal);
    // Deno may be allowed to signal only its own child.
    return sendSignal(this.#target, signal) || (runtime() === 'Deno' && signal !== 0 && this.#child.kill(signal));
  }

  /** Call once the command itself has exited. */
  hasLivingMembers(): boolean {
    return this.send(0) && (!canSeeMembers() || findLivingMember(-this.#target) !== undefined);
  }

  /** Call once the command itself has exited. */
  async waitUntilGone(): Promise<void> {
    await this.#outlastMembers();
    live.delete(this);
    if (live.size === 0) process.off('exit', killAll);
  }

  async #outlastMembers(): Promise<void> {
    let member: string | undefined;
    let emptyLooks = 0;
    while (this.send(0)) {
      const canSee = canSeeMembers();
      if (canSee) member = findLivingMember(-this.#target, member);
      // Where zombies cannot be told apart, they are what a group still holds after SIGKILL.
      const looksEmpty = canSee ? member === undefined : this.#wasKilled;
      emptyLooks = looksEmpty ? emptyLooks + 1 : 0;
      // A look can miss a process that is forked during it, so it takes two. A process whose first thread has ended
      // passes for a zombie in every look, so the group gets SIGKILL all the same.
      if (emptyLooks === 2) return void this.send('SIGKILL');
      await setTimeout(POLL_PERIOD);
    }
  }
}
