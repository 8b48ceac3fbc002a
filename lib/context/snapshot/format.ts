import { formatTime, printable } from '../../base/text.js';
import type { Snapshot } from '../types.js';
import { NO_LIMITS, summarise, type Summary } from './summary.js';

/** Without a limit, the text of a deep chain would grow with the square of its depth. */
const WIDEST_MARGIN = 80;
const MOST_FRAMES = 5;

/** One indented line for each group of like entries. Their children are listed together. */
export function formatTree(entries: Snapshot[]): string {
  return formatSummaries(summarise(entries, NO_LIMITS)).join('\n');
}

/** Where more than `crowd` summaries are siblings, each gets a single line, which ends with what it waits for. */
export function formatSummaries(summaries: Summary[], { indent = '', crowd = Infinity } = {}): string[] {
  const lines: string[] = [];
  // A stack, since recursion would overflow on a deep tree.
  const pending: { summary: Summary; margin: string; isCrowded: boolean }[] = [];
  const schedule = (siblings: Summary[], margin: string, isCrowded: boolean): void => {
    for (const summary of siblings.toReversed()) pending.push({ summary, margin, isCrowded });
  };
  schedule(summaries, indent, false);
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    const { summary, margin, isCrowded } = next;
    const heading = `${margin}${formatName(summary)} (${factsOf(summary).join(', ')})`;
    if (isCrowded) {
      lines.push(heading + formatInnermost(summary));
      continue;
    }
    const inner = margin.length < WIDEST_MARGIN ? `${margin}  ` : margin;
    lines.push(heading, ...placesOf(summary).map((place) => inner + place));
    schedule(summary.children, inner, summary.children.length > crowd);
  }
  return lines;
}

export function formatName({ name, count }: Summary): string {
  return count > 1 ? `${printable(name)} ×${count}` : printable(name);
}

/** `summary`, its oldest child, that one's oldest child, and so on. */
export function oldestChain(summary: Summary | undefined): Summary[] {
  const chain: Summary[] = [];
  for (let link = summary; link; link = link.children[0]) chain.push(link);
  return chain;
}

function formatInnermost(summary: Summary): string {
  const chain = oldestChain(summary);
  const names = chain.slice(1).map((link) => ` > ${formatName(link)}`);
  const place = chain.flatMap((link) => placesOf(link).slice(0, 1)).at(-1);
  return names.join('') + (place ? ` ${place}` : '');
}

/** Work that waits for a child is of less interest than that child, so only the innermost gets its frames. */
function placesOf({ at = [], derivedAt, children }: Summary): string[] {
  const frames = children.some((child) => child.at) ? [] : at;
  const places = frames.slice(0, MOST_FRAMES).map((place) => `at ${place}`);
  if (derivedAt !== undefined) places.push(`derived at ${derivedAt}`);
  return places.map(printable);
}

function factsOf({ states, age, remaining, others }: Summary): string[] {
  const hasEnded = states.some(({ ended }) => ended);
  const facts: string[] = [];
  if (age !== undefined) facts.push(`${formatTime(age)} old`);
  if (remaining !== undefined && !hasEnded) facts.push(`${formatTime(remaining)} left`);
  if (others > 0) facts.push(`+${others} more`);
  const state = states.map((each) => (states.length > 1 ? `${each.count} ` : '') + formatState(each)).join('; ');
  // A cause is free text, so it reads best at the end.
  return hasEnded ? [...facts, state] : [state, ...facts];
}

function formatState({ state, ended }: Summary['states'][number]): string {
  if (!ended) return state;
  const how = `${ended.code === 'CANCELLED' ? 'cancelled' : 'timed out'} ${formatTime(ended.ago)} ago`;
  return ended.cause === undefined ? how : `${how}: ${printable(ended.cause)}`;
}
