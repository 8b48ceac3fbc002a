import type { Group } from '../work/group.js';
import { stopPresuming } from '../work/presumed.js';
import { Alarm } from './alarm.js';

/**
 * Keeps the wait for presumed work from making a stop unclean. That wait ends with the grace. A service that it has held
 * up still has to return, and would be reported if it were cancelled first. So the cancellation comes a little later.
 */
export class Reprieve {
  /** How long after the end of the grace the cancellation comes. It is undefined until the grace has run out. */
  length: number | undefined;
  #group: Group;
  readonly #alarm = new Alarm();

  constructor(group: Group) {
    this.#group = group;
  }

  /** For a stop that answers for more than its own group. */
  extendTo(group: Group): void {
    this.#group = group;
  }

  /** A wait that was over before the drain has held nothing up. */
  noteDrain(): void {
    this.#group.longestPresumption = 0;
  }

  /** Call when the grace has run out. It gives back the time that presumed work took, up to `longest`. */
  grant(longest: number): void {
    stopPresuming(this.#group);
    this.length = Math.max(0, Math.min(longest, this.#group.longestPresumption));
  }

  /** A cleanup may drain a server of its own. `moment` is the end of the grace, whose unused part the cleanups have. */
  stopPresumingAt(moment: number): void {
    if (moment < Infinity) this.#alarm.set(moment, () => stopPresuming(this.#group));
  }

  clear(): void {
    this.#alarm.clear();
  }
}
