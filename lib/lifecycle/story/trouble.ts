// What went wrong under a lifecycle, in words for an operator.

import { counted, formatTime, plural, printable, quote, shortList, withCount } from '../../base/text.js';
import { firstLines, MOST_LINES } from '../../logging/limits.js';
import { failure, type Line, warning } from '../../logging/line.js';
import { formatError, plainError } from '../../logging/printed-errors.js';
import type { Outcome } from '../../work/outcome.js';
import type { Failed, InternalEvent, Unowned } from './events.js';
import { FAILURES_PER_STOP } from './failure-quota.js';
import { BRIEF, FULL, Outline } from './outline.js';

// The names under which `main` reports these failures.
export const EXCEPTION = 'uncaught exception';
export const REJECTION = 'unhandled rejection';

const OWN_CONTEXT_ADVICE =
  "The lifecycle's context is done before the cleanups run, so use the one that the cleanup is given: (ctx) => …";

const SELF_WAIT_HINT =
  'If that work has `await app.stop()` in it, it waited for itself. Write `void app.stop()` there.';

/** What a lifecycle says when it has neither `onEvent` nor `log`: nothing, unless something goes wrong. */
export function troubleIn(event: InternalEvent): Line | undefined {
  if (event.type === 'failed') return failureLine(event);
  if (event.type === 'unowned') return unownedLine(event);
  if (event.type !== 'stopped' || !hasStragglers(event.outcome)) return undefined;
  return reportLine(`stopped after ${formatTime(event.outcome.duration)}`, event.outcome, []);
}

function hasStragglers({ cancelled, abandoned }: Outcome): boolean {
  return cancelled.length + abandoned.names.length > 0;
}

export function isUncaught({ name }: Pick<Failed, 'name'>): boolean {
  return name === EXCEPTION || name === REJECTION;
}

function headline({ kind, name }: Pick<Failed, 'kind' | 'name'>): string {
  if (isUncaught({ name })) return name;
  return kind === 'other' ? `${quote(name)} failed` : `${kind} ${quote(name)} failed`;
}

export function failureLine(event: Failed, what = headline(event)): Line {
  const { kind, name, error, usedEndedContext } = event;
  const line = failure('failed', what, error, { kind, name });
  if (!usedEndedContext) return line;
  const message = `${line.message}. ${OWN_CONTEXT_ADVICE}`;
  return { ...line, message, text: message };
}

/** Work that awaits the stop has nothing running below it, and is abandoned, since the stop waits for it in turn. */
function selfWaitHint({ wasAskedByProgram, abandoned, unfinishedCleanups }: Outcome): string | undefined {
  const hasIdleStraggler = [...abandoned.stuck, ...unfinishedCleanups].some(({ children }) => children.length === 0);
  return wasAskedByProgram && hasIdleStraggler ? SELF_WAIT_HINT : undefined;
}

export function unownedLine({ running }: Unowned): Line {
  const outline = new Outline(running, { ...FULL, top: FULL.below });
  const fact = 'cancelled without waiting, as no service or session owned it';
  const advice = 'Start such work with app.service or app.session, and release what you derive';
  return {
    ...warning('unowned', `${fact}: ${outline.oldest}`, { running: outline.summaries }),
    text: [`${fact}. ${advice}:`, ...outline.lines('  ')].join('\n'),
  };
}

/** The report of a stop that was not clean. `failures` are those to give with their stacks. */
function reportLine(heading: string, outcome: Outcome, failures: Outcome['failures']): Line {
  const { report } = outcome;
  const { stuck } = outcome.abandoned;
  const abandoned = new Outline(stuck, FULL);
  const unfinished = new Outline(outcome.unfinishedCleanups, FULL);
  const neverRan = counted(outcome.neverRan.map(printable));
  const cancelled = new Outline(report.cancelled, FULL);

  const sections: string[][] = [];
  const add = (title: string, body: string[]): void => {
    if (body.length > 0) sections.push([`  ${title}:`, ...body]);
  };
  if (cancelled.isLike(abandoned)) {
    add('cancelled and abandoned', abandoned.lines('    '));
  } else {
    // What ignored the cancellation matters more, so the room goes to that.
    const shown = stuck.length > 0 ? new Outline(report.cancelled, { ...BRIEF, top: FULL.top }) : cancelled;
    add('cancelled', shown.lines('    '));
    add('abandoned', abandoned.lines('    '));
  }
  add('abandoned cleanups', [...unfinished.lines('    '), ...neverRan.map((name) => `    ${name} (never ran)`)]);
  add('cut off by the exit', new Outline(outcome.cut, FULL).lines('    '));
  add(
    'cut off, but perhaps idle',
    shortList(outcome.maybeIdle).map((name) => `    ${name}`),
  );
  add(
    'possibly unfinished',
    shortList(outcome.maybeUnfinished).map((name) => `    ${name}`),
  );
  const { stacks, rest } = stacksOf(failures);
  // The heading, the hint and the count of the other failures have a line each.
  const lines = [heading, ...shareLines([...sections, ...stacks], MOST_LINES - 3), ...rest];

  const [firstFailure] = report.failures;
  const gists = [
    firstFailure && headline({ kind: 'other', name: firstFailure.name }),
    stuck.length > 0 ? `abandoned ${abandoned.oldest}` : cancelled.oldest && `cancelled ${cancelled.oldest}`,
    unfinished.oldest && `abandoned the cleanup ${unfinished.oldest}`,
    neverRan.length > 0 && `never ran ${shortList(outcome.neverRan).join(', ')}`,
  ];
  return {
    level: 'error',
    event: 'stopped',
    message: `${heading}: ${gists.filter(Boolean).join('; ')}`,
    text: lines.join('\n'),
    fields: { ...fieldsOf(outcome), ...troubleFieldsOf(outcome) },
  };
}

/** The lines of the first few unlike failures, each with its count, and a line for the others if there are any. */
function stacksOf(failures: Outcome['failures']): { stacks: string[][]; rest: string[] } {
  const counts = new Map<string, number>();
  const others: string[] = [];
  for (const { name, error } of failures) {
    const text = `${headline({ kind: 'other', name })}: ${formatError(error)}`;
    if (counts.has(text) || counts.size < FAILURES_PER_STOP) counts.set(text, (counts.get(text) ?? 0) + 1);
    else others.push(name);
  }
  const stacks = Array.from(counts, ([text, count]) => withCount(text, count).replace(/^/gm, '  ').split('\n'));
  const rest = `  ${plural(others.length, 'more failure')}, not shown: ${shortList(others).join(', ')}`;
  return { stacks, rest: others.length > 0 ? [rest] : [] };
}

/** Cuts the longest sections, so that one of thousands of lines leaves the others their room. */
function shareLines(sections: string[][], room: number): string[] {
  const totalWith = (most: number): number => sections.reduce((sum, { length }) => sum + Math.min(length, most), 0);
  let most = room;
  while (totalWith(most) > room) most--;
  return sections.flatMap((lines) => firstLines(lines, most, '    '));
}

/** The last line of a stop. `hint` ends the report of one that had stragglers. */
export function outcomeLine(outcome: Outcome, hint: string | undefined): Line {
  const { verdict, duration, failures, cut, isOutputCut, interrupted, maybeIdle, maybeUnfinished } = outcome;
  const time = formatTime(duration);
  if (failures.length > 0 || hasStragglers(outcome)) {
    const line = reportLine(`stopped in ${time}, not cleanly`, outcome, failures);
    const advice = hasStragglers(outcome) ? (selfWaitHint(outcome) ?? hint) : undefined;
    return advice ? { ...line, text: `${line.text}\n  ${advice}`, fields: { ...line.fields, hint: advice } } : line;
  }

  const clauses: string[] = [];
  if (verdict === 'failed') clauses.push('not cleanly');
  if (interrupted) clauses.push(`interrupting ${interrupted}`);
  if (isOutputCut) clauses.push('with its output cut off');
  if (cut.length > 0) clauses.push(`cutting off ${shortList(cut.map(({ name }) => name)).join(', ')}`);
  if (maybeUnfinished.length > 0) clauses.push(`leaving ${shortList(maybeUnfinished).join(', ')} possibly unfinished`);
  if (maybeIdle.length > 0) clauses.push(`cutting ${shortList(maybeIdle).join(', ')}, which may have been idle`);
  const fields = { ...fieldsOf(outcome), ...(cut.length > 0 && troubleFieldsOf(outcome)) };
  if (clauses.length === 0) return { level: 'info', event: 'stopped', message: `stopped cleanly in ${time}`, fields };
  const level = verdict === 'failed' || isOutputCut || cut.length > 0 ? 'error' : 'warn';
  return { level, event: 'stopped', message: `stopped in ${time}, ${clauses.join('; ')}`, fields };
}

function fieldsOf({ verdict, duration, maybeIdle, maybeUnfinished }: Outcome): Line['fields'] {
  const listIfAny = (names: string[]): string[] | undefined => (names.length > 0 ? shortList(names) : undefined);
  return {
    clean: verdict === 'clean',
    duration,
    maybeIdle: listIfAny(maybeIdle),
    maybeUnfinished: listIfAny(maybeUnfinished),
  };
}

function troubleFieldsOf({
  failures,
  cancelled,
  abandoned,
  unfinishedCleanups,
  cut,
  neverRan,
}: Outcome): Line['fields'] {
  return {
    failures: failures.slice(0, FULL.below).map(({ name, error }) => ({ name, error: plainError(error) })),
    ...(failures.length > FULL.below && { failureCount: failures.length }),
    cancelled: new Outline(cancelled, FULL).summaries,
    stuck: [abandoned.stuck, unfinishedCleanups, cut].flatMap((entries) => new Outline(entries, FULL).summaries),
    neverRan,
  };
}
