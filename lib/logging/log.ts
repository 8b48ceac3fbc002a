// All that the package prints passes through `log`, to the `log` option of the nearest lifecycle or else to stderr.

import { quote } from '../base/text.js';
import type { Context } from '../context/types.js';
import { createKey } from '../context/values.js';
import { fitText } from './limits.js';
import { failure, type Line, type Sink } from './line.js';

type Words = Pick<Line, 'message' | 'text'>;

const SINK = /* @__PURE__ */ createKey<Sink>('log');

let defaultSink: Sink | undefined;

/** The keys of the lines that `logOnce` has logged, for each object that they were about. */
const logged = new WeakMap<object, Set<string>>();

/** `ctx` is the context that the line is about, if there is one. With no log above it, the line goes to `otherwise`. */
export function log(line: Line, ctx?: Context, otherwise: Sink = toConsole): void {
  (ctx?.value(SINK) ?? defaultSink ?? otherwise)(line);
}

interface OnceOptions {
  /** What makes two lines the same. Default: the message. */
  key?: string;
  /** The line is logged once for each such object. Default: once for the thread. */
  per?: object;
  otherwise?: Sink;
}

/** Like `log`, for a warning of a mistake that is made again with every call. */
export function logOnce(line: Line, ctx?: Context, options: OnceOptions = {}): void {
  const { key = line.message, per = logged, otherwise } = options;
  const keys = logged.get(per) ?? new Set();
  if (keys.has(key)) return;
  logged.set(per, keys.add(key));
  log(line, ctx, otherwise);
}

export function logFailure(name: string, error: unknown, ctx: Context): void {
  log(failure('handler-failed', `${quote(name)} failed`, error, { name }), ctx);
}

/** Calls a user's observer, whose failure must not disturb what it observes. It is logged under `ctx`. */
export function callSafely(name: string, observe: () => unknown, ctx?: Context): void {
  const complain = (error: unknown): void => log(failure('callback-failed', `${name} failed`, error, { name }), ctx);
  try {
    const result = observe();
    if (result !== undefined) Promise.resolve(result).catch(complain);
  } catch (error) {
    complain(error);
  }
}

export function withSink(ctx: Context, sink: Sink): Context {
  return ctx.withValue(SINK, sink);
}

/** `main` is the whole program, so its log also takes the lines that belong to no context below it. */
export function setDefaultSink(sink: Sink): void {
  defaultSink = sink;
}

export function textOf({ message, text = message }: Words): string {
  return fitText(`stoptree: ${text}`);
}

export function toConsole(line: Words): void {
  printOnConsole(textOf(line));
}

/** The text is no format string, since it can hold a client's percent signs. */
export function printOnConsole(text: string): void {
  console.error('%s', text);
}

/** For the integrations, whose users have been told to listen for Node's 'warning' event where they set no log. */
export function toNodeWarning({ message }: Words): void {
  process.emitWarning(message);
}
