// Places in the code, read from the text of a stack. Every runner and loader applies its source maps to that text.

import { dirname, sep } from 'node:path';
import type { Author } from '../trace/places.js';
import { type Position, readSourceMap, toPath } from '../trace/source-maps.js';

export interface Frames {
  stack?: string | undefined;
}

export interface Frame extends Position {
  /** That of the function, without its class. It is empty for one that has none. */
  readonly name: string;
  readonly author: Author;
}

/** The text of a stack is built only when it is read, so frames that nobody asks for cost little. */
export function captureFrames(): Frames {
  const frames: Frames = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 20);
  Error.captureStackTrace(frames);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return frames;
}

/** Innermost first. */
export function readFrames(frames: Frames): Frame[] {
  // The top frame of any capture is in this file, so it shows where the package lies, even through a source map.
  const [here] = parse(captureFrames());
  const ownFolder = dirname(dirname(here?.file ?? '')) + sep;
  const authorOf = (file: string): Author => {
    if (file.startsWith('node:')) return 'node';
    if (file.startsWith(ownFolder)) return 'own';
    return /[\\/]node_modules[\\/]/.test(file) ? 'library' : 'user';
  };
  return parse(frames).map((frame) => ({ ...frame, author: authorOf(frame.file) }));
}

export function isOutside({ author }: Frame): boolean {
  return author === 'user' || author === 'library';
}

/** `file:line:column`, in the source. */
export function locate(frame: Frame | undefined): string {
  if (!frame) return 'an unknown place';
  const { file, line, column } = inSource(frame) ?? frame;
  return `${file}:${line}:${column}`;
}

/** For code that was compiled beforehand, and runs without --enable-source-maps. */
function inSource({ file, line, column }: Frame): Position | undefined {
  try {
    return readSourceMap(file)?.(line, column);
  } catch {
    // The script is no file, or its map is missing or broken. Its own lines are still true.
    return undefined;
  }
}

function parse({ stack }: Frames): Omit<Frame, 'author'>[] {
  return String(stack)
    .split('\n')
    .flatMap((text) => {
      const pattern = text.endsWith(')') ? /^\s*at (.*?) \((.+):(\d+):(\d+)\)$/ : /^\s*at (async )?(.+):(\d+):(\d+)$/;
      const [, callee = '', script, line, column] = pattern.exec(text) ?? [];
      if (script === undefined) return [];
      const name = /([\w$]+)( \[as .*)?$/.exec(callee)?.[1] ?? '';
      return { name, file: toPath(script), line: Number(line), column: Number(column) };
    });
}
