import { isObject } from '../base/arguments.js';
import { DEEPEST_CAUSE, formatError } from '../base/failures.js';
import { describe } from '../base/text.js';

/** Plain data: it survives JSON.stringify whole, errors with their name, message, code, stack and causes. */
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

/**
 * Anything that can be thrown, as data for JSON, which would make `{}` of an Error. Its other properties are left out,
 * since libraries keep whole requests and their credentials there.
 */
export function plainError(error: unknown, depth = 0): unknown {
  try {
    if (!isObject(error)) return describe(error);
    const { name, message, code, stack, cause, errors } = error;
    if (typeof message !== 'string') return JSON.parse(JSON.stringify(error));
    const hasRoom = depth < DEEPEST_CAUSE;
    return {
      name: typeof name === 'string' ? name : 'Error',
      message,
      ...((typeof code === 'string' || Number.isFinite(code)) && { code }),
      ...(typeof stack === 'string' && { stack }),
      ...(hasRoom && cause !== undefined && { cause: plainError(cause, depth + 1) }),
      ...(hasRoom && Array.isArray(errors) && { errors: errors.map((each) => plainError(each, depth + 1)) }),
    };
  } catch {
    return describe(error);
  }
}
