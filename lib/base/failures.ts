import { describe, printable } from './text.js';

/** A thrown value in a box, because anything can be thrown, `undefined` too. */
export interface Failure {
  error: unknown;
}

/** For an outcome that is reported some other way, or that nobody waits for any more. */
export function ignore(): void {}

export const DEEPEST_CAUSE = 5;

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
