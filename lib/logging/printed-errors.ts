// Anything that can be thrown, as data for JSON and as text. Both come from one walk, which never throws and has a limit.

import { isObject } from '../base/arguments.js';
import { DEEPEST_CAUSE, fieldOf, membersOf } from '../base/failures.js';
import { clip, describe, LONGEST_MESSAGE, plural, printable } from '../base/text.js';

/** Of one error's `errors`, and of all its causes at any depth. */
const MOST_MEMBERS = 10;
const MOST_CAUSES = 25;

const LONGEST_STACK = 3 * LONGEST_MESSAGE;

/** An error's other properties are left out, since libraries keep whole requests and their credentials there. */
interface PlainError {
  name: string;
  message: string;
  code?: unknown;
  stack?: string;
  cause?: unknown;
  errors?: unknown[];
  /** How many of its `cause` and `errors` had no room. */
  leftOut?: number;
}

/** JSON would make `{}` of an Error. */
export function plainError(thrown: unknown): unknown {
  return new ErrorWalk(thrown).top;
}

/** The stack and the causes. A message can quote a client, so it stays on one line, and other lines are indented. */
export function formatError(thrown: unknown): string {
  const { top, errors } = new ErrorWalk(thrown);
  const format = (plain: unknown): string => {
    if (!errors.has(plain)) return typeof plain === 'string' ? plain : printable(JSON.stringify(plain));
    const { name, message, stack = '', cause, errors: members = [], leftOut } = plain as PlainError;
    const causes = (cause === undefined ? members : [cause, ...members]).map(format);
    if (leftOut) causes.push(`${plural(leftOut, 'more error')}, not shown`);
    const own = [`${name}: ${message}`, ...framesIn(stack, message)].map(printable).join('\n');
    return own + causes.map((text) => `\n  caused by ${text.replaceAll('\n', '\n  ')}`).join('');
  };
  return format(top);
}

/** Breadth first, so that the limit drops the most distant causes. */
class ErrorWalk {
  readonly top: unknown;
  /** Those of the results that stand for an error. The others are strings and plain data. */
  readonly errors = new Set<unknown>();
  readonly #pending: { thrown: unknown; plain: PlainError; depth: number; isRepeat: boolean }[] = [];
  readonly #seen = new Set<unknown>();
  #room = MOST_CAUSES + 1;

  constructor(top: unknown) {
    this.top = this.#add(top, 0);
    for (const { thrown, plain, depth, isRepeat } of this.#pending) {
      const hasRoom = (): boolean => depth < DEEPEST_CAUSE && this.#room > 0;
      const leaveOut = (inner: unknown): void => {
        if (!this.#seen.has(inner)) plain.leftOut = (plain.leftOut ?? 0) + 1;
      };
      const cause = fieldOf(thrown, 'cause');
      if (cause !== undefined && hasRoom()) plain.cause = this.#add(cause, depth + 1);
      else if (cause !== undefined) leaveOut(cause);

      const members = isRepeat ? undefined : membersOf(thrown);
      if (!members) continue;
      const errors: unknown[] = [];
      for (const member of members) {
        if (hasRoom() && errors.length < MOST_MEMBERS) errors.push(this.#add(member, depth + 1));
        else leaveOut(member);
      }
      plain.errors = errors;
    }
  }

  /** An error that is met again has no stack and no `errors` there. */
  #add(thrown: unknown, depth: number): unknown {
    this.#room--;
    const [name, message, code] = ['name', 'message', 'code'].map((key) => fieldOf(thrown, key));
    if (typeof message !== 'string') return isObject(thrown) ? plainData(thrown) : describe(thrown);
    const isRepeat = this.#seen.has(thrown);
    this.#seen.add(thrown);

    const plain: PlainError = { name: typeof name === 'string' ? clip(name) : 'Error', message: clip(message) };
    if (typeof code === 'string') plain.code = clip(code);
    else if (Number.isFinite(code)) plain.code = code;
    const stack = isRepeat ? undefined : fieldOf(thrown, 'stack');
    // The frames follow the message, and a long one must not push them out.
    if (typeof stack === 'string')
      plain.stack = clip(
        stack.replace(message, () => plain.message),
        LONGEST_STACK,
      );
    this.errors.add(plain);
    this.#pending.push({ thrown, plain, depth, isRepeat });
    return plain;
  }
}

/** A copy of an object that is no error, or the beginning of its JSON if it is large. */
function plainData(thrown: object): unknown {
  let valueCount = 0;
  try {
    const json = JSON.stringify(thrown, (_, value: unknown) => (valueCount++ < LONGEST_MESSAGE ? value : undefined));
    return json.length > LONGEST_MESSAGE
      ? `${printable(json.slice(0, LONGEST_MESSAGE))}… (the rest is not shown)`
      : JSON.parse(json);
  } catch {
    return describe(thrown);
  }
}

/** A message can have lines that look like frames, so only what follows it is searched. */
function framesIn(stack: string, message: string): string[] {
  const afterMessage = stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length) : stack;
  return afterMessage.split('\n').filter((line) => /^\s+at /.test(line));
}
