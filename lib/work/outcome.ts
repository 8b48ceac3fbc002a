// The one judgement of a stop. Its report, its last log line and the exit code are all read from an `Outcome`.

import { UNNAMED } from '../context/snapshot/snapshot.js';
import type { Snapshot } from '../context/types.js';

export interface StopReport {
  /** No failure, nothing cancelled, nothing abandoned. */
  clean: boolean;
  cause: unknown;
  /** In milliseconds, from the beginning of the stop. */
  duration: number;
  /**
   * Of services and cleanups, and from `fail`. What work throws once it is cancelled is only an event. A failure of an
   * inner lifecycle is named as in `mailer > flush`.
   */
  failures: { name: string; error: unknown }[];
  /**
   * The work that was still running when the context was cancelled, as it stood just before. What an inner lifecycle
   * cancelled is below an entry with that lifecycle's name.
   */
  cancelled: Snapshot[];
  /**
   * Work that outlasted cancellation too, cleanups that never finished or never ran, and inner lifecycles that abandoned
   * either. Under `main`, also the work in hand that the stop did not reach, as under `background`.
   */
  abandoned: string[];
  /**
   * Only if something was abandoned: that work as it stood then, with the handlers and steps that still ran below it,
   * and the cleanups that never finished.
   */
  stuck?: Snapshot[];
}

/** @internal */
export interface Abandoned {
  readonly names: string[];
  /** The same work, with the handlers and steps that still ran below it. */
  readonly stuck: Snapshot[];
}

/** @internal What a lifecycle knows of its own stop. */
export interface StopFacts extends Pick<StopReport, 'cause' | 'duration' | 'failures' | 'cancelled'> {
  /** Its names include those of the cleanups below. */
  readonly abandoned: Abandoned;
  /** The cleanups that were running at the end of the stop, or gave up for it. */
  readonly unfinishedCleanups: Snapshot[];
  readonly neverRan: string[];
  /** The contexts that no work owned, and that were cancelled without waiting. */
  readonly unowned: Snapshot[];
  /** The names of what was cancelled and may have been idle, such as a step whose service returned at the drain. */
  readonly released: string[];
  /** The names of the handlers that nobody wrapped, and whose end the stop did not see. They leave the verdict as it is. */
  readonly maybeUnfinished: string[];
  /** The program's own code called `stop()`, and may have awaited it inside the work that the stop waits for. */
  readonly wasAskedByProgram: boolean;
}

/** @internal What only `main` knows, since its process ends with the stop. */
export interface ExitFacts {
  /** Work in hand that the stop did not reach, and that the exit cuts. */
  readonly cut: Snapshot[];
  /** The names of what the exit ends too, but which may have had nothing to do. */
  readonly maybeIdle: string[];
  /** As in `StopFacts`, whose place it takes, for the whole thread. */
  readonly maybeUnfinished?: string[];
  /** The rest is known only after the report. */
  readonly hasLateFailure?: boolean;
  readonly isOutputCut?: boolean;
  /** The job that a stop from outside kept from reaching its end. */
  readonly interrupted?: string | undefined;
}

/** @internal */
export interface Outcome extends StopFacts, Omit<ExitFacts, 'maybeUnfinished'> {
  /** 'incomplete': nothing failed, but work was cancelled, abandoned, cut or interrupted. */
  readonly verdict: 'clean' | 'incomplete' | 'failed';
  readonly report: StopReport;
}

/** @internal */
export function judge(stop: StopFacts, exit: ExitFacts = { cut: [], maybeIdle: [] }): Outcome {
  const { cause, duration, failures, cancelled, unfinishedCleanups } = stop;
  const lost = [...unfinishedCleanups, ...exit.cut];
  const abandoned = [...stop.abandoned.names, ...exit.cut.map(({ name }) => name)];
  const clean = failures.length + cancelled.length + abandoned.length === 0;
  const report: StopReport = { clean, cause, duration, failures, cancelled, abandoned };
  if (abandoned.length > 0) report.stuck = [...stop.abandoned.stuck, ...lost];

  let verdict: Outcome['verdict'] = 'clean';
  if (!clean || exit.isOutputCut || exit.interrupted) verdict = 'incomplete';
  if (failures.length > 0 || exit.hasLateFailure) verdict = 'failed';
  const ended = [...namedAmong(stop.unowned), ...stop.released];
  // A command that was cancelled as unowned may be running still, and is then in both lists.
  const maybeIdle = [...ended, ...exit.maybeIdle.filter((name) => !ended.includes(name))];
  return { ...stop, ...exit, maybeIdle, verdict, report };
}

/** An unnamed context that was never released tells of no work, but the contexts below it may. */
function namedAmong(contexts: Snapshot[]): string[] {
  const names: string[] = [];
  const pending = [...contexts];
  for (const { name, children } of pending) {
    if (name !== UNNAMED) names.push(name);
    else for (const child of children) pending.push(child);
  }
  return names;
}
