import type { Failure } from '../../base/failures.js';
import { describe, formatTime, plural, quote } from '../../base/text.js';
import { isContextError } from '../../context/error.js';
import { type Line, type Sink, warning } from '../../logging/line.js';
import type { Outcome } from '../../work/outcome.js';
import type { Failed, InternalEvent, Stopping, Waiting } from './events.js';
import { FailureQuota } from './failure-quota.js';
import { BRIEF, Outline } from './outline.js';
import { failureLine, isUncaught, outcomeLine, unownedLine } from './trouble.js';

/** With no grace, every stop cancels work, and a script's stop leaves contexts unreleased. The last line tells of either. */
const ROUTINE = ['cancelling', 'unowned'];

export interface StoryOptions {
  /** It ends the report of a stop that had stragglers. */
  hint?: string | undefined;
  /** Tell only of what goes wrong, and of each failure in full as it comes. */
  isQuiet?: boolean;
}

/** Tells the story of a stop. It knows nothing but the events and the outcome that it is given. */
export class Narrator {
  readonly #sink: Sink;
  readonly #isQuiet: boolean;
  readonly #hint: string | undefined;
  readonly #quota = new FailureQuota();
  readonly #toldPaths = new Set<string>();
  #lastFailure: Failure | undefined;
  #lastWait: Outline | undefined;
  #waitCount = 0;
  #delay: 'none' | 'untold' | 'told' = 'none';

  constructor(sink: Sink, { hint, isQuiet = false }: StoryOptions = {}) {
    this.#sink = sink;
    this.#hint = hint;
    this.#isQuiet = isQuiet;
  }

  say(line: Line): void {
    const isRoutine = line.level === 'info' || ROUTINE.includes(line.event);
    if (!isRoutine || !this.#isQuiet) this.#sink(line);
  }

  get isStopping(): boolean {
    return this.#quota.isStopping;
  }

  tell(event: InternalEvent): void {
    switch (event.type) {
      case 'stopping':
        return this.#tellStopping(event);
      case 'draining':
        if (this.#delay !== 'none') this.say(info('draining', 'draining'));
        this.#delay = 'none';
        return;
      case 'waiting':
        return this.#tellWaiting(event);
      case 'cancelling': {
        const count = event.running.length;
        this.say(warning('cancelling', `out of grace: cancelling ${plural(count, 'piece')} of work`, { count }));
        return;
      }
      case 'failed':
        return this.#tellFailure(event);
      case 'restarting': {
        const { name, attempt, delay } = event;
        const message = `restarting ${quote(name)} in ${formatTime(delay)} (attempt ${attempt})`;
        this.say(warning('restarting', message, { name, attempt, delay }));
        return;
      }
      case 'unowned':
        this.say(unownedLine(event));
        return;
      case 'stopped':
        return this.#tellStopped();
    }
  }

  /** The last line. Under `main` it comes a while after the report, when the rest of the output has been written. */
  tellOutcome(outcome: Outcome): void {
    this.say(outcomeLine(outcome, this.#hint));
  }

  #tellStopping(event: Stopping): void {
    const { grace, delay, cause } = event;
    this.#quota.isStopping = true;
    this.#delay = delay > 0 ? 'untold' : 'none';
    const pause = delay > 0 ? `a drain delay of ${formatTime(delay)} and then ` : '';
    const limit = grace === Infinity ? 'no time limit' : `${formatTime(grace)} of grace`;
    const fields = { cause: cause === undefined ? undefined : describe(cause), grace, delay: Math.round(delay) };
    this.say(info('stopping', `stopping (${reasonFor(event)}), with ${pause}${limit}`, fields));
  }

  /**
   * The tree is told when it has something new in it, and a change in its counts gets one line. With no change, that line
   * comes at doubling intervals of the grace, so that a long wait can be told from a process that has frozen.
   */
  #tellWaiting({ running, remaining, delay, isGraceOver }: Waiting): void {
    if (this.#delay !== 'none') return this.#tellDelay(delay);
    const outline = new Outline(running, BRIEF);
    this.#waitCount++;
    const isReminderDue = !isGraceOver && Number.isInteger(Math.log2(this.#waitCount));
    if (this.#lastWait?.isLike(outline) && !isReminderDue) return;
    this.#lastWait = outline;
    const newPaths = [...outline.counts().keys()].filter((path) => !this.#toldPaths.has(path));
    for (const path of newPaths) this.#toldPaths.add(path);

    const time = isGraceOver ? formatTime(remaining) : `${formatTime(remaining)} of grace`;
    const heading = remaining === Infinity ? 'still waiting:' : `still waiting, ${time} left:`;
    const line = info('waiting', `${heading} ${outline.oldest}`, { remaining, running: outline.summaries });
    this.say(newPaths.length > 0 ? { ...line, text: [heading, ...outline.lines('  ')].join('\n') } : line);
  }

  #tellDelay(delay: number): void {
    if (this.#delay === 'told') return;
    this.#delay = 'told';
    this.say(info('waiting', `still serving, ${formatTime(delay)} until the drain`, { delay: Math.round(delay) }));
  }

  /** On a terminal, a failure that is in the report gets its stack there, at the end, where an operator looks. */
  #tellFailure(event: Failed): void {
    // A task that awaits its session fails with the same error.
    if (this.#isQuiet && this.#lastFailure && this.#lastFailure.error === event.error) return;
    if (this.#isQuiet) this.#lastFailure = event;
    const isHarmless = isUncaught(event) && event.effect === 'none';
    const line: Line = isHarmless
      ? { ...failureLine(event, `ignoring an ${event.name} that is only a context's end`), level: 'warn' }
      : failureLine(event);
    if (!this.#quota.admits(line)) return;
    const isBrief = (event.effect === 'reported' && !this.#isQuiet) || isHarmless || isContextError(event.error);
    this.say(isBrief ? { ...line, text: line.message } : line);
  }

  #tellStopped(): void {
    const line = this.#quota.close();
    if (line) this.say(line);
  }
}

function info(event: InternalEvent['type'], message: string, fields: Line['fields'] = {}): Line {
  return { level: 'info', event, message, fields };
}

function reasonFor({ cause, isAfterFailure }: Stopping): string {
  if (isAfterFailure) return 'after that failure';
  return cause === undefined ? 'stop() was called' : describe(cause);
}
