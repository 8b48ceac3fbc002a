import { describe, printable } from './text.js';

/** A thrown value in a box, because anything can be thrown, `undefined` too. */
export interface Failure {
  error: unknown;
}

/** For an outcome that is reported some other way, or that nobody waits for any more. */
export function ignore(): void {}

export const DEEPEST_CAUSE = 5;

/** SQL's own code for a transaction that may or may not have been committed: transaction_resolution_unknown. */
export const UNKNOWN_OUTCOME = '08007';

/** Whether `error`, or one of its causes, says that the work may have taken effect although it failed. */
export function isUnknownOutcome(error: unknown, depth = 0): boolean {
  try {
    const { code, cause, errors } = (error ?? {}) as { code?: unknown; cause?: unknown; errors?: unknown };
    if (code === UNKNOWN_OUTCOME) return true;
    if (depth === DEEPEST_CAUSE) return false;
    const hasOne = (inner: unknown): boolean => inner !== undefined && isUnknownOutcome(inner, depth + 1);
    return hasOne(cause) || (Array.isArray(errors) && errors.some(hasOne));
  } catch {
    // A getter or a proxy has thrown.
    return false;
  }
}

/** The stack and the causes. A message can quote a client, so it stays on one line, and other lines are indented. */
export function formatError(error: unknown, depth = 0): string {
  try {
    const { name, message, stack, cause, errors } = (error ?? {}) as Partial<AggregateError>;
    if (typeof message !== 'string') {
      return typeof error === 'object' ? printable(JSON.stringify(error)) : describe(error);
    }
    const frames = framesIn(stack ?? '', message);
    const inner = depth < DEEPEST_CAUSE ? [cause, ...(Array.isArray(errors) ? (errors as unknown[]) : [])] : [];
    const causes = inner
      .filter((each) => each !== undefined)
      .map((each) => `\n  caused by ${formatError(each, depth + 1).replaceAll('\n', '\n  ')}`);
    return [`${name ?? 'Error'}: ${message}`, ...frames].map(printable).join('\n') + causes.join('');
  } catch {
    return describe(error);
  }
}

/** A message can have lines that look like frames, so only what follows it is searched. */
function framesIn(stack: string, message: string): string[] {
  const afterMessage = stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length) : stack;
  return afterMessage.split('\n').filter((line) => /^\s+at /.test(line));
}
