// Waits for each run of a task, on the real clock, and moves a fake clock whenever the task is idle.

import * as timers from 'node:timers';
import type { Task } from '../tasks/task.js';
import type { Trial } from './trial.js';

/** These are taken now, since fake timers also replace those of the module. */
const { setImmediate, setTimeout, clearTimeout } = timers;

export const LONGEST_RUN = 10_000;

/** A task that is silent for this long, with no timer or I/O to wake it, is stuck. */
export const LONGEST_SILENCE = 1000;

/** An open connection does not show whether an answer is on its way, so it gets this long before a fake clock moves. */
const TIME_FOR_ANSWER = 25;

const POLL_PERIOD = 5;

/** Time is counted in steps of at most this, so that a pause in a debugger does not count. */
const LONGEST_STEP = 100;

/** A test process has some of these anyway, for its runner and its output. */
const AMBIENT = ['Timeout', 'Immediate', 'PipeWrap', 'TTYWrap', 'MessagePort'];

export function areTimersFake(): boolean {
  return globalThis.setTimeout !== setTimeout;
}

export function realTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** One for each sweep. */
export class Supervisor {
  readonly #advance: (() => unknown) | undefined;
  /** The longest silence after which the task has gone on without a move of the clock, if it ever has. */
  #longestWaitForIo: number | undefined;
  /** How often the clock has woken the task in the latest run. */
  #moveCount = 0;
  /** A move that may have come too early. */
  #doubtedMove: number | undefined;
  /** In how many runs the task was woken by a first move of the clock, by a second, and so on. */
  readonly #moves: number[] = [];

  constructor(advance: (() => unknown) | undefined) {
    this.#advance = advance;
  }

  /** Starts the trial, and resolves when it has settled or has been given up. */
  async run(trial: Trial, task: Task<unknown>): Promise<'settled' | 'stuck' | 'too slow'> {
    const advance = this.#advance;
    const ambient = process.getActiveResourcesInfo();
    let [elapsed, silence] = [0, 0];
    this.#moveCount = 0;
    let mayBeWoken = false;
    trial.start(task);
    // Node reports an unhandled rejection before the next turn.
    await realTurn();
    while (!trial.isSettled) {
      if (elapsed > LONGEST_RUN || trial.isLooping) return 'too slow';
      if (silence > LONGEST_SILENCE && !mayBeWoken) return 'stuck';
      const before = { time: process.uptime(), continuations: trial.continuations };
      const pending = pendingBeyond(ambient);
      const timeForIo = this.#timeForIo(pending);
      const isMoving = advance !== undefined && silence > timeForIo;
      if (isMoving) await advance();
      else if (!advance || timeForIo > 0) await pause(trial);
      await realTurn();

      const step = Math.min(LONGEST_STEP, (process.uptime() - before.time) * 1000);
      const isSilent = trial.continuations === before.continuations;
      elapsed += step;
      trial.isSlow = elapsed > LONGEST_SILENCE;
      if (!isSilent) this.#noteWaking(isMoving, silence + step);
      silence = isSilent ? silence + step : 0;
      mayBeWoken = isSilent && (mayBeWoken || pending.length > 0);
    }
    return 'settled';
  }

  /**
   * Work in Node's thread pool, such as gzip, cannot be seen, and nor can the slowness of a peer. So the last move of the
   * clock may have fired a timeout that real time would not have. This calls `rerun`, in which that move comes late.
   */
  async doubtLastMove(rerun: () => Promise<unknown>): Promise<void> {
    if (this.#moveCount === 0) return;
    this.#doubtedMove = this.#moveCount - 1;
    await rerun();
    this.#doubtedMove = undefined;
  }

  #noteWaking(wasByClock: boolean, silence: number): void {
    if (!wasByClock) {
      this.#longestWaitForIo = Math.max(this.#longestWaitForIo ?? 0, silence);
      return;
    }
    this.#moves[this.#moveCount] = (this.#moves[this.#moveCount] ?? 0) + 1;
    this.#moveCount++;
  }

  /** How long the task has to be silent before a fake clock moves. */
  #timeForIo(pending: string[]): number {
    if (this.#moveCount === this.#doubtedMove) return LONGEST_SILENCE / 2;
    // Such a request, as for a file or an address, is sure to be answered.
    if (pending.some((type) => /Req|Connect/.test(type))) return LONGEST_SILENCE;
    // A connection of some other test must not slow down every run of a task that does no I/O.
    const mayUseIo = this.#longestWaitForIo !== undefined || (this.#moves[this.#moveCount] ?? 0) < 2;
    const forConnection = mayUseIo && pending.some((type) => type !== 'Timeout') ? TIME_FOR_ANSWER : 0;
    return Math.min(LONGEST_SILENCE / 2, Math.max(forConnection, 2 * (this.#longestWaitForIo ?? 0)));
  }
}

/** The types of the timers and the I/O that keep the process alive, apart from what its runner had before the run. */
function pendingBeyond(before: string[]): string[] {
  const pending = process.getActiveResourcesInfo().filter((type) => type !== 'TCPServerWrap');
  for (const type of before.filter((each) => AMBIENT.includes(each))) {
    const index = pending.indexOf(type);
    if (index >= 0) pending.splice(index, 1);
  }
  return pending;
}

function pause(trial: Trial): Promise<void> {
  return new Promise((resolve) => {
    if (trial.isSettled) return resolve();
    const timer = setTimeout(resolve, POLL_PERIOD);
    trial.onSettle = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}
