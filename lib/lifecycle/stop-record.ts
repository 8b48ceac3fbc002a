import type { Snapshot } from '../context/types.js';
import type { Abandoned, StopFacts, StopReport } from '../work/outcome.js';
import type { Leftovers } from './cleanups.js';

/** What has happened in a stop so far. The timeline writes it, and the verdict is made from it. */
export class StopRecord {
  cause: unknown;
  /** Also by a failure that came too late for the report. */
  hasFailed = false;
  wasAskedByProgram = false;
  readonly failures: StopReport['failures'] = [];
  cancelled: Snapshot[] = [];
  /** What was live in the tree when it was cancelled, although all work had ended. */
  unowned: Snapshot[] = [];
  /** Before the cleanups. */
  abandoned: Abandoned = { names: [], stuck: [] };

  /** `late` is the work that is running still, and that was not abandoned before the cleanups. */
  toFacts(
    duration: number,
    named: Pick<StopFacts, 'released' | 'maybeUnfinished'>,
    { unfinished, neverRan }: Leftovers,
    late: Abandoned,
  ): StopFacts {
    const { cause, failures, cancelled, unowned, wasAskedByProgram } = this;
    const names = [...this.abandoned.names, ...unfinished.map(({ name }) => name), ...neverRan, ...late.names];
    const abandoned = { names, stuck: [...this.abandoned.stuck, ...late.stuck] };
    return {
      cause,
      duration,
      failures,
      cancelled,
      abandoned,
      unfinishedCleanups: unfinished,
      neverRan,
      unowned,
      ...named,
      wasAskedByProgram,
    };
  }
}
