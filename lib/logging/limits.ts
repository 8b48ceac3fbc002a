// The size of one entry, whatever it is about. Collectors split or drop a larger one: journald at 48 kB.

import { isObject } from '../base/arguments.js';
import { clip, plural, printable } from '../base/text.js';

export const MOST_LINES = 200;
const MOST_BYTES = 32_000;

/** For an entry's one line, which may have a name and an error's message in it. */
const LONGEST_LINE = 4000;

/** For the note that ends a text which was cut, and for the fields that every entry has. */
const RESERVE = 200;

/** The first of `lines`, with the last place taken by a count of the others. */
export function firstLines(lines: string[], most: number, indent = ''): string[] {
  if (lines.length <= most) return lines;
  return [...lines.slice(0, most - 1), `${indent}… ${plural(lines.length - most + 1, 'more line')}, not shown`];
}

export function fitText(text: string): string {
  const lines = text.split('\n').map((line) => clip(line, LONGEST_LINE));
  let length = RESERVE;
  const firstWithoutRoom = lines.findIndex((line) => (length += bytesIn(line) + 1) > MOST_BYTES);
  const most = firstWithoutRoom < 0 ? MOST_LINES : Math.min(MOST_LINES, firstWithoutRoom + 1);
  const fitted = firstLines(lines, most, '  ');
  // The line that has no room may be the very last.
  if (fitted === lines && firstWithoutRoom >= 0) lines[firstWithoutRoom] = '  … 1 more line, not shown';
  return fitted.join('\n');
}

type Fields = Record<string, unknown>;

/** Ever stricter limits on each list and string, of which the first that is enough applies. */
const SIZES = [
  { items: 20, characters: 2000 },
  { items: 10, characters: 1000 },
  { items: 5, characters: 500 },
  { items: 2, characters: 200 },
  { items: 1, characters: 100 },
  { items: 0, characters: 50 },
];

/** If `fields` are too large, the largest are shortened, and the field `shortened` names those. */
export function fitEntry(wholeMessage: string, fields: Fields): Fields & { message: string } {
  const message = clip(wholeMessage, LONGEST_LINE);
  const room = MOST_BYTES - RESERVE - sizeOf(message);
  if (sizeOf(fields) <= room) return { message, ...fields };

  const fitted = { ...fields };
  const shortened = new Set<string>();
  const largestFirst = Object.keys(fields).sort((a, b) => sizeOf(fields[b]) - sizeOf(fields[a]));
  for (const size of SIZES) {
    for (const name of largestFirst) {
      fitted[name] = shorten(fields[name], size);
      if (JSON.stringify(fitted[name]) !== JSON.stringify(fields[name])) shortened.add(name);
      if (sizeOf(fitted) <= room) return { message, ...fitted, shortened: [...shortened] };
    }
  }
  return { message, shortened: largestFirst };
}

function shorten(value: unknown, size: (typeof SIZES)[number]): unknown {
  if (typeof value === 'string') return clip(value, size.characters);
  if (Array.isArray(value)) return value.slice(0, size.items).map((item) => shorten(item, size));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, shorten(member, size)]));
}

function sizeOf(data: unknown): number {
  return bytesIn(printable(JSON.stringify(data)));
}

function bytesIn(text: string): number {
  return new TextEncoder().encode(text).length;
}
