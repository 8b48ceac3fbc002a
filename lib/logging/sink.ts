import { refuse } from '../base/arguments.js';
import { printable } from '../base/text.js';
import { fitEntry } from './limits.js';
import { failure, type Line, type LogEntry, type Sink } from './line.js';
import { textOf } from './log.js';

type LogOption = 'json' | ((entry: LogEntry) => unknown);

/** The names that Google Cloud Logging reads from the field `severity`. */
const SEVERITIES = { info: 'INFO', warn: 'WARNING', error: 'ERROR' };

export function checkLogOption(call: string, log: unknown): void {
  if (log === undefined || log === 'json' || typeof log === 'function') return;
  refuse(call, "log must be 'json' or a function", log);
}

/** `print` writes text to stderr. The sink never fails, and gives a promise if the user's function gave anything. */
export function createSink(log: LogOption, print: (text: string) => void): Sink {
  if (log === 'json') return (line) => print(toJson(toEntry(line)));
  return (line) => {
    const printInstead = (error: unknown): void => {
      print(textOf(failure('callback-failed', 'log failed', error)));
      print(textOf(line));
    };
    try {
      const result = log(toEntry(line));
      return result === undefined ? undefined : Promise.resolve(result).catch(printInstead);
    } catch (error) {
      return printInstead(error);
    }
  };
}

function toEntry({ level, event, message, fields = {} }: Line): LogEntry {
  // JSON would drop undefined, and make null of Infinity.
  const facts = Object.entries(fields).filter(([, value]) => value !== undefined && value !== Infinity);
  return { level, event, ...fitEntry(message, Object.fromEntries(facts)) };
}

/** JSON leaves line separators and direction marks as they are. What `printable` makes of them is valid JSON too. */
function toJson(entry: LogEntry): string {
  return printable(JSON.stringify({ time: new Date().toISOString(), severity: SEVERITIES[entry.level], ...entry }));
}
