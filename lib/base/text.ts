// These are controls, line separators and direction marks. Written as Unicode properties, they would add a millisecond to
// the import.
// eslint-disable-next-line no-control-regex -- they are what it looks for
const UNPRINTABLE = /[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/;

/** Names and causes can come from clients, so nothing in them may start a line or steer a terminal. */
export function printable(text: string): string {
  // A `replace` with a function is slow even where it finds nothing.
  if (!UNPRINTABLE.test(text)) return text;
  return text.replace(
    new RegExp(UNPRINTABLE, 'g'),
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export const LONGEST_MESSAGE = 2000;

/** The beginning of a long text, with a note of how much is missing. The result fits `most` also once it is printable. */
export function clip(text: string, most = LONGEST_MESSAGE): string {
  if (text.length <= most && printable(text).length <= most) return text;
  const noteFor = (count: number): string => `… (${count} more characters)`;
  const room = most - noteFor(text.length).length;
  let kept = text.slice(0, room);
  while (printable(kept).length > room) kept = kept.slice(0, kept.length / 2);
  return kept + noteFor(text.length - kept.length);
}

/** One line about anything that can be thrown or given as a cause. It never throws. */
export function describe(value: unknown): string {
  try {
    // eslint-disable-next-line @typescript-eslint/prefer-nullish-coalescing -- an empty message says nothing
    return printable(clip(String((value as { message?: string } | undefined)?.message || value)));
  } catch {
    return typeof value;
  }
}

export function quote(text: string): string {
  return `"${printable(text)}"`;
}

export function formatTime(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** A count above 1 goes at the end of the first line. */
export function withCount(text: string, count: number): string {
  return count > 1 ? text.replace(/$/m, ` ×${count}`) : text;
}

/** Each text once, with its count. */
export function counted(texts: string[]): string[] {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return Array.from(counts, ([text, count]) => withCount(text, count));
}

/** The most that one line names. */
const MOST_NAMES = 10;

/** Each name once, with its count, and no more than a line can hold. */
export function shortList(names: string[]): string[] {
  const list = counted(names.map(printable));
  return list.length > MOST_NAMES ? [...list.slice(0, MOST_NAMES), `${list.length - MOST_NAMES} more`] : list;
}

/** What stands before the host of a whole URL, or of the target of a CONNECT. */
const CREDENTIALS = /^((?:[a-z][a-z\d+.-]*:)?\/\/)?[^/]*@/i;

/** A URL or the target of a request, without its credentials, query and fragment. */
export function withoutSecrets(url: string): string {
  if (!/[?#@]/.test(url)) return url;
  const end = url.search(/[?#]/);
  const start = end < 0 ? url : url.slice(0, end);
  return start.includes('@') ? start.replace(CREDENTIALS, '$1') : start;
}
