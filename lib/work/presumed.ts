// Work that nobody asked a stop to wait for: a handler that was not wrapped, and whose request has ended. Such a wait must
// not harm the program. So it has a limit, it never makes a stop unclean, and what outlasts it is only named.

import { now, Timer } from '../base/clock.js';
import type { Context } from '../context/types.js';
import { beginWork } from './begin.js';
import { Entry, type Group, NOWHERE } from './group.js';

/** From the end of the request. With no limit, one handler that never settles would use up the grace of every later stop. */
export const LONGEST_PRESUMPTION = 5000;

/** A missing answer is a weak sign, since a long poll drops a request too. After this long it is not even named. */
const FORGET_MISSING_ANSWER_AFTER = 60_000;

/** Handlers that never settle must not cost memory without end. */
const MOST_GIVEN_UP = 1000;

/** Oldest first. */
const givenUp = new Set<Entry>();

export interface PresumeOptions {
  /** Default: `LONGEST_PRESUMPTION`. */
  limit?: number;
  /** Default: the nearest above the context. */
  group?: Group | undefined;
  onGiveUp?: () => void;
  /** It is asked before work that was given up is named, for work that cannot tell of its own end. */
  isOver?: () => boolean;
}

/** Makes a stop wait for work under `ctx`, up to the limit or the end of the grace. Call the result when it has ended. */
export function presume(ctx: Context, name: string, options: PresumeOptions = {}): () => void {
  const { limit = LONGEST_PRESUMPTION, group, onGiveUp, isOver } = options;
  const beganAt = now();
  const entry = beginWork(ctx, 'presumed', name, { group });
  let forget: (() => void) | undefined;

  const stopWaiting = (): void => {
    timer.clear();
    for (let each = entry.group; each; each = each.outer) {
      each.longestPresumption = Math.max(each.longestPresumption, now() - beganAt);
    }
    entry.end();
  };
  const giveUp = (): void => {
    if (!entry.group) return;
    forget = noteGivenUp(entry.group, name, isOver);
    stopWaiting();
    onGiveUp?.();
  };
  const timer = new Timer(limit, giveUp);
  entry.giveUp = giveUp;
  if (limit <= 0 || !allowsPresuming(entry.group)) giveUp();
  return () => (forget ? forget() : stopWaiting());
}

/** Lists work that nobody waits for any more, so that a stop can name it. Call the result if it ends after all. */
function noteGivenUp(group: Group, name: string, isOver?: () => boolean): () => void {
  const [oldest] = givenUp;
  if (givenUp.size === MOST_GIVEN_UP) oldest!.end();
  // An entry with the request's own context would keep that context in memory.
  const entry = group.add(new Entry('given up', name, NOWHERE));
  entry.isOver = isOver;
  entry.afterEnd = () => givenUp.delete(entry);
  givenUp.add(entry);
  return () => entry.end();
}

/** Gives up the presumed work at any depth below `group`, and all that begins there later. */
export function stopPresuming(group: Group): void {
  group.allowsPresuming = false;
  for (const entry of group.allBelow()) entry.giveUp?.();
}

/** The work below `group` that a stop has not seen the end of, and does not answer for. */
export function unfinishedBelow(group: Group): Entry[] {
  const entries = group.allBelow().filter(({ atExit }) => atExit === 'maybe unfinished');
  return entries.filter(({ isOver }) => !isOver?.());
}

/** An `isOver` for work whose end may never be seen. It keeps nothing of its caller's in memory. */
export function overInAMinute(): () => boolean {
  const time = now();
  return () => isLongAgo(time);
}

/** For `isOver`, where nothing but a missing answer has shown since `time` that the work runs. */
export function isLongAgo(time: number): boolean {
  return now() - time > FORGET_MISSING_ANSWER_AFTER;
}

function allowsPresuming(group: Group | undefined): boolean {
  for (let each = group; each; each = each.outer) if (!each.allowsPresuming) return false;
  return true;
}
