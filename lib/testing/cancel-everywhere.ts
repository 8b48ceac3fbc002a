import { checkOptional, checkType, refuse } from '../base/arguments.js';
import { isTimeout } from '../context/error.js';
import { checkKnownOptions } from '../logging/known-options.js';
import type { Task } from '../tasks/task.js';
import { watchPromises } from './promise-owners.js';
import { realTurn, Supervisor } from './supervision.js';
import { faultError, tooManyPointsError, unsettledError } from './sweep-report.js';
import { type How, MOST_POINTS, Trial } from './trial.js';

export interface CancelEverywhereOptions {
  /** How the context ends. Default 'cancel'. */
  how?: 'cancel' | 'timeout' | 'drain' | undefined;
  /**
   * Under fake timers: moves the clock to its next timer, as `() => clock.nextAsync()` does. Called when idle.
   *
   * It is not called while the task waits for a file or an address. Other I/O cannot be seen, so a run that fails with
   * a timeout is repeated with 500 ms of patience, to learn how long the I/O takes. For a slower peer, use real timers.
   */
  advance?: (() => unknown) | undefined;
  /** Runs this point alone, for a debugger. */
  only?: number | undefined;
}

const CALL = 'cancelEverywhere(task, options)';

/** The time of a sweep grows with the square of its points. After either of these, one run checks that it has an end. */
const POINTS_BEFORE_CHECK = 200;
const SECONDS_BEFORE_CHECK = 1;

/**
 * Runs `task` again and again, each time under a fresh test root whose context ends one point later: first before the
 * start, and then between each two of its promise continuations, until a run finishes untouched. It resolves with the
 * number of `points` that it tried, in an object.
 *
 * It rejects at the first point where the task fails with anything but the end of its context, never settles, leaves a
 * rejection unhandled, fails `assertIdle` or `assertReleased` as it settles, or begins work after that. An assertion
 * or a crash counts also where a `step` has replaced it. The error has the point's number, the line where the task was
 * suspended, and the failure as its `cause`.
 *
 * The task must end by itself, within 10,000 points and 10 s of real time. Make its state inside it, so that each run
 * starts afresh.
 *
 * - A wait for a timer or for I/O is tried twice, as it begins and once it has its answer. The time of a sweep grows
 *   with the square of its points. A run is also given up after 1 s of silence with no timer or I/O pending, or 100,000
 *   continuations after the end. Give the test a timeout that is longer, so that you see the message.
 * - An exception in a timer or a listener counts as a failure. What the task starts with `detach` is part of the run.
 * - `Promise.all` rejects while its other members still run, so their steps are reported. `all` waits for them.
 * - It does not demand that the task gives up early. It does not see the task's own timers, or plain code that runs on
 *   after the task has settled. To check for that, count the calls in progress and assert it in a `finally`.
 * - A loop that ignores its context, and awaits only values that are no promises, hangs the process as it would
 *   anywhere.
 * - It counts only the promises of its own async context, so other tests may run at the same time. It needs Node's
 *   promise hooks, which Bun lacks, and installs them only while it runs.
 */
export async function cancelEverywhere(
  task: Task<unknown>,
  options?: CancelEverywhereOptions,
): Promise<{ points: number }> {
  checkType(CALL, 'task', task, 'function');
  checkKnownOptions(CALL, options, ['how', 'advance', 'only']);
  const { how = 'cancel', advance, only } = options ?? {};
  if (!['cancel', 'timeout', 'drain'].includes(how)) {
    refuse(CALL, "how must be 'cancel', 'timeout' or 'drain'", how, RangeError);
  }
  checkOptional(CALL, 'advance', advance, 'function');
  if (only !== undefined && !(Number.isInteger(only) && only >= 0 && only < MOST_POINTS)) {
    const Kind = typeof only === 'number' ? RangeError : TypeError;
    refuse(CALL, `only must be a whole number from 0 and below ${MOST_POINTS}`, only, Kind);
  }

  const stopWatching = watchPromises(CALL);
  try {
    return { points: await new Sweep(task, how, advance).run(only) };
  } finally {
    stopWatching();
  }
}

class Sweep {
  readonly #task: Task<unknown>;
  readonly #how: How;
  readonly #hasAdvance: boolean;
  readonly #supervisor: Supervisor;
  /** The first fault. It may come from a run that has settled already. */
  #error: Error | undefined;
  #isOver = false;

  constructor(task: Task<unknown>, how: How, advance: (() => unknown) | undefined) {
    this.#task = task;
    this.#how = how;
    this.#hasAdvance = advance !== undefined;
    this.#supervisor = new Supervisor(advance);
  }

  /** Resolves with the number of points that it tried. */
  async run(only: number | undefined): Promise<number> {
    // A runner may set its timer for the test only once the test's function has returned. That timer is not the task's.
    await realTurn();
    let points = 1;
    try {
      if (only === undefined) points = await this.#tryAll();
      else if (!(await this.#try(only))) refuse(CALL, 'only must be a point that the task has', only, RangeError);
    } finally {
      // What the release of the last root sets off must not reach the runner as another test's failure.
      await realTurn();
      this.#isOver = true;
    }
    if (this.#error) throw this.#error;
    return points;
  }

  async #tryAll(): Promise<number> {
    const checkAt = process.uptime() + SECONDS_BEFORE_CHECK;
    let isChecked = false;
    let point = 0;
    while (await this.#try(point)) {
      point++;
      if (isChecked || (point < POINTS_BEFORE_CHECK && process.uptime() < checkAt)) continue;
      isChecked = true;
      await this.#try(Infinity);
    }
    return point;
  }

  /** Says whether the task got as far as `point`. */
  async #try(point: number): Promise<boolean> {
    let trial = await this.#runOnce(point);
    if (isTimeout(this.#error?.cause)) {
      await this.#supervisor.doubtLastMove(async () => {
        this.#error = undefined;
        trial = await this.#runOnce(point);
      });
    }
    if (this.#error) throw this.#error;
    return trial.isTouched;
  }

  async #runOnce(point: number): Promise<Trial> {
    const trial: Trial = new Trial(point, this.#how, (fault) => {
      this.#error ??= trial.hasTooManyPoints ? tooManyPointsError() : faultError(trial, this.#how, fault);
      return !this.#isOver;
    });
    try {
      const verdict = await this.#supervisor.run(trial, this.#task);
      if (trial.hasTooManyPoints) this.#error ??= tooManyPointsError();
      if (verdict !== 'settled') this.#error ??= unsettledError(trial, this.#how, verdict, this.#hasAdvance);
    } finally {
      trial.release();
    }
    return trial;
  }
}
