// The first use of process.stdin, stdout or stderr makes a pipe non-blocking, which breaks readFileSync(0) and
// writeSync(1). So `main` touches none of them until it has something to say or is about to exit.

import { fstatSync } from 'node:fs';
import { fieldOf, ignore } from '../base/failures.js';
import { flush } from '../base/flush.js';
import type { Line } from '../logging/line.js';
import { textOf } from '../logging/log.js';
import { flushOnBun, isThrowingItsError } from '../node-internals/streams.js';

const ESCAPED_BREAK = /(?:\\u000d)?\\u000a/g;
const ESCAPED_BREAK_AT_END = /(?:\\u000d)?\\u000a$/gm;

/** What a write gets from a pipe, a socket and a terminal whose other end has gone. */
const READER_GONE: unknown[] = ['EPIPE', 'ECONNRESET', 'EIO'];

export function printOnStderr(text: string): void {
  try {
    ignoreErrorsOf(process.stderr);
    process.stderr.write(`${text}\n`);
  } catch {
    // Someone has replaced `write`, and there is nowhere left to say so.
  }
}

export function toStderr(line: Line): void {
  printOnStderr(textOf(line));
}

/**
 * For a person at a command line, who has to read a command's output or an assertion's diff in an error's message. Its
 * line breaks come back, each with a mark, so that no line can pass for one of the package's or for a stack frame.
 */
export function toStderrInLines(line: Line): void {
  const { message, text = message } = line;
  const inLines = text.replace(ESCAPED_BREAK_AT_END, '').replace(ESCAPED_BREAK, '\n  | ');
  toStderr({ ...line, text: inLines });
}

export async function flushStandardStreams(): Promise<void> {
  const outputs = [process.stdout, process.stderr];
  await flush(...outputs);
  await Promise.all(outputs.map(flushOnBun));
}

export function ignoreErrorsOf(output: NodeJS.WriteStream): void {
  if (!output.listeners('error').includes(ignore)) output.on('error', ignore);
}

/** A loop over stdin seldom takes a signal. It gets an error, since the end of its input would look like success. */
export function failReadersOfStdin(error: Error): void {
  const { stdin } = process;
  if (stdin.readableFlowing === null) return;
  stdin.on('error', ignore);
  // Once it is destroyed, nothing can give the terminal its settings back.
  if (stdin.isRaw) stdin.setRawMode(false);
  stdin.destroy(error);
}

export function isPiped(stream: 'stdin' | 'stdout'): boolean {
  try {
    const file = fstatSync(stream === 'stdin' ? 0 : 1);
    return file.isFIFO() || file.isSocket();
  } catch {
    // The program has closed it.
    return false;
  }
}

/** Whether an uncaught exception is the failure of a write to stderr. */
export function isStderrError(error: unknown): boolean {
  return fieldOf(error, 'syscall') === 'write' && isThrowingItsError(process.stderr);
}

/** Whether an uncaught exception says that nobody reads stdout any more. */
export function isStdoutReaderGone(error: unknown): boolean {
  return isReaderGone(error) && isThrowingItsError(process.stdout);
}

export function isReaderGone(error: unknown): boolean {
  return fieldOf(error, 'syscall') === 'write' && READER_GONE.includes(fieldOf(error, 'code'));
}
