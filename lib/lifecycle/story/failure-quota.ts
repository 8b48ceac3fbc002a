import { plural } from '../../base/text.js';
import { type Line, warning } from '../../logging/line.js';

export const FAILURES_PER_STOP = 10;

/** One cancellation can fail thousands of sessions at once, which would bury the report. So a stop tells of only a few. */
export class FailureQuota {
  isStopping = false;
  readonly #told = new Set<string>();
  #untoldCount = 0;

  /** Says whether to tell of a failure, and counts it if not. One that is only a warning is not counted as a failure. */
  admits({ message, level }: Line): boolean {
    if (!this.isStopping) return true;
    const isAdmitted = !this.#told.has(message) && this.#told.size < FAILURES_PER_STOP;
    if (isAdmitted) this.#told.add(message);
    else if (level === 'error') this.#untoldCount++;
    return isAdmitted;
  }

  /** Call at the end of the stop. It gives the line that counts the others, if there were any. */
  close(): Line | undefined {
    const count = this.#untoldCount;
    this.isStopping = false;
    if (count === 0) return undefined;
    return warning('more-failures', `${plural(count, 'more failure')} during the stop, not shown`, { count });
  }
}
