import { now, Timer } from '../../base/clock.js';
import { Tally } from '../../base/tally.js';
import type { Line, Sink } from '../../logging/line.js';
import type { Outcome } from '../../work/outcome.js';
import type { LifecycleOptions } from '../contract.js';
import { type InternalEvent, publicPartOf } from './events.js';
import { FailureQuota } from './failure-quota.js';
import { Narrator, type StoryOptions } from './narrator.js';
import { troubleIn } from './trouble.js';

/** In all, for the promises that the user's `onEvent` and `log` give at the end. */
const LONGEST_WAIT_FOR_OBSERVERS = 1000;

interface TellerOptions {
  onEvent: LifecycleOptions['onEvent'];
  /** From the `log` option. */
  log: Sink | undefined;
  /** Where lines go without that option, and whether the whole story does or only the trouble. */
  fallback: Sink;
  byDefault: 'story' | 'trouble';
  story?: StoryOptions;
}

/** Where all that a lifecycle has to say goes. `onEvent` replaces the default output, but not a log, and no warning. */
export class Teller {
  /** Undefined unless the whole story is told. */
  readonly narrator: Narrator | undefined;
  readonly #sink: Sink;
  readonly #onEvent: LifecycleOptions['onEvent'];
  /** The promises that the user's `log` and `onEvent` gave, and that are still pending. */
  readonly #pending = new Tally();
  readonly #quota = new FailureQuota();
  #timeLeft = LONGEST_WAIT_FOR_OBSERVERS;

  constructor({ onEvent, log, fallback, byDefault, story }: TellerOptions) {
    this.#sink = log ?? fallback;
    this.#onEvent = onEvent;
    const tellsStory = log !== undefined || (!onEvent && byDefault === 'story');
    this.narrator = tellsStory ? new Narrator(this.say, story) : undefined;
  }

  readonly say = (line: Line): void => void this.#count(this.#sink(line));

  /** The last line is left to `tellOutcome`. It gives a promise of what the user's `onEvent` gave, if anything. */
  tell(event: InternalEvent): unknown {
    const onEvent = this.#onEvent;
    this.narrator?.tell(event);
    if (onEvent) return this.#count(onEvent(publicPartOf(event)));
    return this.narrator ? undefined : this.#tellTrouble(event);
  }

  tellOutcome(outcome: Outcome): void {
    this.narrator?.tellOutcome(outcome);
  }

  /** Resolves when `onEvent` and `log` have dealt with all that they were told, or their time is used up. */
  async settled(): Promise<void> {
    if (this.#pending.count === 0 || this.#timeLeft <= 0) return;
    const start = now();
    const timer = new Timer(this.#timeLeft, () => {
      this.#timeLeft = 0;
      this.#pending.wake();
    });
    await this.#pending.until(() => this.#pending.count === 0 || this.#timeLeft === 0);
    timer.clear();
    this.#timeLeft -= now() - start;
  }

  #tellTrouble(event: InternalEvent): void {
    if (event.type === 'stopping') this.#quota.isStopping = true;
    const untold = event.type === 'stopped' ? this.#quota.close() : undefined;
    if (untold) this.say(untold);
    const trouble = troubleIn(event);
    if (trouble && (event.type !== 'failed' || this.#quota.admits(trouble))) this.say(trouble);
  }

  #count(result: unknown): Promise<unknown> | undefined {
    if (result === undefined) return undefined;
    this.#pending.add();
    return Promise.resolve(result).finally(() => this.#pending.remove());
  }
}
