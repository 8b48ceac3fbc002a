import { isObject } from '../base/arguments.js';
import { printable } from '../base/text.js';
import { isContext } from '../context/context.js';
import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { logOnce } from '../logging/log.js';

/** The mistake is made near the top of the data, and large data must not make a worker slow to start. */
const MOST_VALUES = 200;

/** A context is copied as an empty object. The worker may never look at it, so this is no error. */
export function warnOfContextInData(call: string, ctx: Context, workerData: unknown): void {
  const path = findContext(workerData);
  if (path === undefined) return;
  const fact = `${printable(path)} is a context, and reaches the worker as an empty object`;
  const advice = "The worker's task gets a context as its first argument. For another one, send shareContext(ctx)";
  logOnce(warning('context-in-data', `${call}: ${fact}. ${advice}.`, { path }), ctx);
}

function findContext(workerData: unknown): string | undefined {
  const found: [path: string, value: unknown][] = [['workerData', workerData]];
  // The list grows while it is read, so that nearer values come first.
  for (const [path, value] of found) {
    if (isContext(value)) return path;
    for (const [key, member] of membersOf(value)) {
      if (found.length === MOST_VALUES) break;
      found.push([`${path}.${key}`, member]);
    }
  }
  return undefined;
}

/** It reads descriptors, so that no getter runs. */
function* membersOf(value: unknown): Iterable<[key: string | number, member: unknown]> {
  if (!isObject(value) || ArrayBuffer.isView(value)) return;
  const keys = Array.isArray(value) ? value.keys() : Object.keys(value);
  for (const key of keys) yield [key, Object.getOwnPropertyDescriptor(value, key)?.value];
}
