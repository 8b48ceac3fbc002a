// A lifecycle's events in words, for an operator.

import { formatTree, groupLike } from '../context/format.js';
import { counted, describe, formatTime, printable, quote } from '../context/text.js';
import type { Snapshot } from '../context/types.js';
import { formatError, log } from '../tasks/report.js';
import type { LifecycleEvent, StopReport } from './types.js';

type Failed = Extract<LifecycleEvent, { type: 'failed' }>;

/** Paths with ids in them are all unlike, so counting alone would not keep a busy server's tree short. */
const NAMES_PER_LEVEL = 8;
const DEEPEST_LEVEL = 6;

/** The default `onEvent`, which is silent unless something goes wrong. */
export function logTrouble(event: LifecycleEvent): void {
  if (event.type === 'failed') log(formatFailure(event));
  if (event.type !== 'stopped') return;
  const stragglers = formatStragglers(event.report);
  if (stragglers.length > 0) log([`stopped after ${formatTime(event.report.duration)}`, ...stragglers].join('\n'));
}

/** What `main` says. A failure that is in the report gets its stack there, at the end, where an operator looks. */
export function narrate(event: LifecycleEvent, isInReport: (failure: Failed) => boolean): string {
  switch (event.type) {
    case 'stopping': {
      const grace = event.grace === Infinity ? 'no time limit' : `${formatTime(event.grace)} of grace`;
      return `stopping (${event.cause === undefined ? 'stop() was called' : describe(event.cause)}), with ${grace}`;
    }
    case 'waiting': {
      const left = event.remaining === Infinity ? '' : `, ${formatTime(event.remaining)} left`;
      if (event.running.length === 0) return `waiting out the drain delay${left}`;
      return `still waiting${left}:\n${formatTree(prune(event.running), '  ')}`;
    }
    case 'cancelling':
      return `cancelling ${event.running.length === 1 ? 'the 1 piece' : `the ${event.running.length} pieces`} of work left`;
    case 'failed':
      return isInReport(event) ? `${subject(event)} failed: ${describe(event.error)}` : formatFailure(event);
    case 'restarting':
      return `restarting ${quote(event.name)} in ${formatTime(event.delay)} (attempt ${event.attempt})`;
    case 'stopped':
      return formatReport(event.report);
    default:
      return '';
  }
}

function subject({ kind, name }: Failed): string {
  return kind === 'other' ? quote(name) : `${kind} ${quote(name)}`;
}

function formatFailure(event: Failed): string {
  return `${subject(event)} failed: ${formatError(event.error)}`;
}

function formatReport(report: StopReport): string {
  const time = formatTime(report.duration);
  if (report.clean) return `stopped cleanly in ${time}`;
  const failures = report.failures.map(({ name, error }) => `${quote(name)} failed: ${formatError(error)}`);
  const indented = counted(failures).map((text) => text.replace(/^/gm, '  '));
  return [`stopped in ${time}, not cleanly`, ...formatStragglers(report), ...indented].join('\n');
}

function formatStragglers({ cancelled, abandoned }: StopReport): string[] {
  const lines: string[] = [];
  if (cancelled.length > 0) lines.push('  cancelled:', formatTree(prune(cancelled, Infinity), '    '));
  if (abandoned.length > 0)
    lines.push('  abandoned:', counted(abandoned.map(printable)).join('\n').replace(/^/gm, '    '));
  return lines;
}

/** Keeps the oldest names of each level, and gives all the other entries one name, under which they are counted. */
function prune(entries: Snapshot[], names = NAMES_PER_LEVEL, level = 1): Snapshot[] {
  return groupLike(entries).flatMap((group, index) => {
    if (index >= names) return group.map((entry) => ({ ...entry, name: '(other names)', children: [] }));
    const below = level < DEEPEST_LEVEL ? group.flatMap((entry) => entry.children) : [];
    const children = prune(below, NAMES_PER_LEVEL, level + 1);
    return group.map((entry, place) => ({ ...entry, children: place === 0 ? children : [] }));
  });
}
