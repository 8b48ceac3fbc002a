// What `all`, `any`, `group` and `forEach` share: tasks that run under one context, fail together, and have all ended
// before their caller hears of any.

import { checkType, hasMethod, refuse } from '../base/arguments.js';
import { type Linked, LinkedList } from '../base/linked-list.js';
import { Tally } from '../base/tally.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { tellsOfDrain } from '../context/error.js';
import type { CancelContext, Context } from '../context/types.js';
import { deriveUnnamed } from '../work/begin.js';
import { Commits } from '../work/commits.js';
import { Failures, nameUnder, reportCut } from './late-failures.js';
import type { Task } from './task.js';

interface Kept extends Linked<Kept> {
  readonly ended: Promise<void>;
}

export class Nursery {
  /** The parent of every task's context. The first failure cancels it. */
  readonly ctx: CancelContext;
  readonly #parent: Context;
  readonly #what: string;
  readonly #failures: Failures;
  readonly #commits: Commits;
  readonly #running = new Tally();
  readonly #kept = new LinkedList<Kept>();
  #keptCount = 0;
  #returnedCount = 0;
  #hasFailed = false;
  #hasCutTask = false;
  #isClosed = false;

  /** `what` is the name of the function that runs the tasks. */
  constructor(parent: Context, what: string) {
    const { ctx, commits } = Commits.watch(parent);
    this.ctx = deriveUnnamed(ctx, what);
    this.#commits = commits;
    this.#parent = parent;
    this.#what = what;
    this.#failures = new Failures(this.ctx, what);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Calls `task` at once, under a context of its own. Its failure is the nursery's. Give the result to `keep`. */
  async run<T>(task: Task<T>): Promise<T> {
    this.ctx.throwIfDone();
    const own = deriveUnnamed(this.ctx, 'task');
    try {
      const result = await task(own);
      this.#returnedCount++;
      return result;
    } catch (error) {
      this.#hasCutTask ||= isDone(this.ctx) && error !== this.#failures.first?.error;
      this.fail(error);
      throw error;
    } finally {
      own.cancel();
    }
  }

  /** Makes `close` wait for `work`, whose rejection then counts as handled. */
  keep(work: Promise<unknown>): void {
    this.#running.add();
    this.#keptCount++;
    const leave = (): void => {
      this.#kept.remove(kept);
      this.#running.remove();
    };
    const kept: Kept = { older: undefined, newer: undefined, ended: work.then(leave, leave) };
    this.#kept.add(kept);
  }

  fail(error: unknown): void {
    this.#hasFailed = true;
    this.#failures.add(error);
    this.ctx.cancel(error);
  }

  /** For a failure that must not change the result. */
  report(error: unknown): void {
    if (!endedBy(this.ctx, error)) this.#failures.report(error);
  }

  /** Calls `start` for each of `tasks`, and takes the next only when fewer than `limit` are running. */
  async startEach<T>(
    call: string,
    tasks: Iterable<Task<T>>,
    limit: number,
    start: (task: Task<T>, index: number) => Promise<unknown>,
  ): Promise<void> {
    let index = 0;
    try {
      for (const task of tasks) {
        checkType(call, 'each task', task, 'function');
        this.keep(start(task, index++));
        if (this.#running.count >= limit) await this.whenFewerThan(limit);
        if (!isExhausted(tasks, index)) this.ctx.throwIfDone();
      }
    } catch (error) {
      this.fail(error);
    }
  }

  whenFewerThan(limit: number): Promise<void> {
    return this.#running.fewerThan(limit);
  }

  /** Resolves when nothing is running. From that very moment `isClosed` is true. */
  async close(): Promise<void> {
    // It awaits the tasks themselves, and not their count, so that the tracer can follow it into one that is stuck.
    while (this.#kept.oldest) await this.#kept.oldest.ended;
    this.#isClosed = true;
  }

  /** Call after `close`. It releases the context, and throws the first failure. */
  release(): void {
    // The caller takes the error of `untilDrain` for a normal end, and cannot know that it has cancelled other tasks.
    const isCutByDrain = this.#hasCutTask && !isDone(this.#parent) && tellsOfDrain(this.#failures.first?.error);
    if (isCutByDrain) reportCut(this.ctx, nameUnder(this.ctx, this.#what));
    this.ctx.cancel();
    this.#failures.throwFirst();
  }

  /** Like `release`. It also throws if the context was done, since tasks may then have been cut short or never started. */
  finish(): void {
    const { err } = this.ctx;
    this.release();
    try {
      this.#parent.throwIfDone();
      if (err) throw err;
    } catch (end) {
      const haveAllReturned = this.#returnedCount === this.#keptCount && !this.#hasFailed;
      throw haveAllReturned ? this.#commits.errorFor(end, this.#keptCount) : end;
    }
  }
}

/** Any other iterable would have to be pulled to tell, which is not done once the context has ended. */
export function isExhausted(source: unknown, taken: number): boolean {
  return Array.isArray(source) && taken >= source.length;
}

/** An array is checked as a whole, so that a wrong entry starts nothing. */
export function checkTasks(call: string, tasks: unknown): void {
  if (!hasMethod(tasks, Symbol.iterator)) refuse(call, 'tasks must be an iterable of functions', tasks);
  if (Array.isArray(tasks)) tasks.forEach((task) => checkType(call, 'each task', task, 'function'));
}
