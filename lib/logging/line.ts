import { describe } from '../base/text.js';
import { formatError, plainError } from './printed-errors.js';

/**
 * Plain data: it survives JSON.stringify whole, errors with their name, message, code, stack and causes.
 *
 * 'waiting' is logged when the wait has changed or doubled, and 'draining' only after a drain delay. 'callback-failed'
 * is for `log`, `onEvent`, `onError` and `ready`. A time limit of Infinity is left out. In `running`, `cancelled` and
 * `stuck`, like work is joined into one with a `count`. An entry is at most 32 kB, so these limits apply:
 *
 * - A message or a thrown value has at most 2,000 characters.
 * - An error has at most 25 causes and `errors` in all, 5 deep and 10 of one list. `leftOut` counts the rest.
 * - A stop logs at most 10 unlike failures, and has 20 in `failures`. `failureCount` counts them all.
 * - A tree has at most 100 unlike names, 20 below each, and 6 levels.
 * - If the fields are still too large, the lists and strings of the largest are cut, and `shortened` names those.
 */
export interface LogEntry {
  level: 'info' | 'warn' | 'error';
  /** One line, for people. */
  message: string;
  /** A lifecycle event's type, or a word for the warning. Stable, so that people can alert on it. */
  event: string;
  [field: string]: unknown;
}

/** @internal Something that the package has to say, for a terminal or for a logger. */
export interface Line extends Pick<LogEntry, 'level' | 'message' | 'event'> {
  /** What a terminal gets, where that is more than `message`. It may have several lines. */
  text?: string;
  /** The same facts for a logger. They are plain data, and those that are undefined or infinite are left out. */
  fields?: Record<string, unknown>;
}

/** @internal */
export type Sink = (line: Line) => unknown;

/** @internal */
export function warning(event: string, message: string, fields?: Line['fields']): Line {
  return { level: 'warn', event, message, ...(fields && { fields }) };
}

/** @internal `headline` says what failed. */
export function failure(event: string, headline: string, error: unknown, fields?: Line['fields']): Line {
  return {
    level: 'error',
    event,
    message: `${headline}: ${describe(error)}`,
    text: `${headline}: ${formatError(error)}`,
    fields: { ...fields, error: plainError(error) },
  };
}
