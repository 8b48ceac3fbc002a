// Once a context is done, the functions that run work under it reject with its error. What that work threw in the
// meantime cannot reach their caller, so it comes here.

import { type Failure, isUnknownOutcome } from '../base/failures.js';
import { describe, plural, quote } from '../base/text.js';
import { isDone } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { isDrain } from '../context/error.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { failure, warning } from '../logging/line.js';
import { log } from '../logging/log.js';

/** What the group of a lifecycle has as its `stop`. One from an older copy of the package lacks the method. */
export interface TakesFailures {
  /** Makes the failure part of its stop, and says whether there was a stop to make it part of. */
  takeFailure?(name: string, error: unknown): boolean;
  /** The same for work that was cut short, which its last line then names. */
  takeCut?(name: string): boolean;
  /** From the beginning of its stop, which may be a drain delay before its context drains. */
  readonly cause?: unknown;
}

/** What to throw when the work named `name` has failed under `ctx`. `ctx.err` would say that it had no effect. */
export function errorForCaller(ctx: Context, name: string, error: unknown): unknown {
  if (!isDone(ctx) || isUnknownOutcome(error)) return error;
  reportUnlessEnd(ctx, name, error);
  return ctx.err;
}

/** For a late failure that the caller is about to get something else in place of. Only an unknown outcome is thrown. */
export function reportOrThrow(ctx: Context, name: string, error: unknown): void {
  if (isUnknownOutcome(error)) throw error;
  reportUnlessEnd(ctx, name, error);
}

/** Reports `error`, unless it is only the end of `ctx`. `name` is the work's. */
export function reportUnlessEnd(ctx: Context, name: string, error: unknown): void {
  if (!endedBy(ctx, error)) reportLateFailure(ctx, name, error);
}

/** After a mere drain the work was meant to finish, so its failure is one of the stop too. */
export function reportLateFailure(ctx: Context, name: string, error: unknown): void {
  seam(ctx).surroundings?.().hooks?.failedLate?.(error);
  if (isDrain(ctx.err) && failStop(ctx, name, error)) return;
  log(failure('late-failure', `${quote(name)} failed while it was ending`, error, { name }), ctx);
}

/** Makes a failure part of the stop that is under way above `ctx`, and says whether there is one. */
export function failStop(ctx: Context, name: string, error: unknown): boolean {
  return offerToStop(ctx, (stop) => stop.takeFailure?.(name, error));
}

/** Keeps a stop from calling itself clean when work was cut short, or never started, and nothing failed. */
export function reportCut(ctx: Context, name: string): void {
  offerToStop(ctx, (stop) => stop.takeCut?.(name));
}

/** The causes of the stops that are under way above `ctx`. */
export function causesOfStops(ctx: Context): unknown[] {
  const causes: unknown[] = [];
  offerToStop(ctx, ({ cause }) => void causes.push(cause));
  return causes;
}

/** Asks each lifecycle above `ctx`, nearest first, and says whether one took the offer. */
function offerToStop(ctx: Context, offer: (stop: TakesFailures) => boolean | undefined): boolean {
  for (let group = seam(ctx).surroundings?.().group; group; group = group.outer) {
    if (group.stop && offer(group.stop)) return true;
  }
  return false;
}

/** The name of work that has none of its own, as in `collector > consume`. */
export function nameUnder(ctx: Context, what: string): string {
  const name = seam(ctx).surroundings?.().name;
  return name === undefined ? what : `${name} > ${what}`;
}

/** One call can have thousands of tasks, which tend to fail together. */
const MOST_REPORTED = 10;

/** The failures of one call that runs several tasks under `ctx`. It rejects with the first, and reports the others. */
export class Failures {
  first: Failure | undefined;
  readonly #ctx: Context;
  readonly #what: string;
  #reported: Set<string> | undefined;
  #leftOut = 0;

  constructor(ctx: Context, what: string) {
    this.#ctx = ctx;
    this.#what = what;
  }

  add(error: unknown): void {
    const { first } = this;
    if (!first && !isDone(this.#ctx)) this.first = { error };
    else if (endedBy(this.#ctx, error)) return;
    else if (isUnknownOutcome(error) && !isUnknownOutcome(first?.error)) this.#putFirst(error);
    else this.report(error);
  }

  /** Any other error would tell the caller, or a `retry` around it, that the work is safe to repeat. */
  #putFirst(error: unknown): void {
    const earlier = this.first;
    this.first = { error };
    this.#reported = undefined;
    if (earlier) this.report(earlier.error);
  }

  /** For an error that cannot be thrown. Those of one message are reported once. */
  report(error: unknown): void {
    this.#reported ??= new Set(this.first && [describe(this.first.error)]);
    const text = describe(error);
    if (this.#reported.has(text)) return;
    if (this.#reported.size >= MOST_REPORTED) return void this.#leftOut++;
    this.#reported.add(text);
    reportLateFailure(this.#ctx, nameUnder(this.#ctx, this.#what), error);
  }

  /** Call when every task has ended. */
  throwFirst(): void {
    if (this.#leftOut > 0) {
      const message = `${quote(nameUnder(this.#ctx, this.#what))} had ${plural(this.#leftOut, 'more failure')}`;
      log(warning('more-failures', message, { count: this.#leftOut }), this.#ctx);
    }
    if (this.first) throw this.first.error;
  }
}
