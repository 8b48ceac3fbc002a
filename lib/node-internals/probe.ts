// This folder holds every use of a field that Node does not document. Any release of Node may rename one, so each use
// asks first. If the field is missing, there is one warning, and the use falls back on what loses no work.

import { runtime } from '../base/runtime.js';
import { warning } from '../logging/line.js';
import { logOnce } from '../logging/log.js';

/** Whether `holder` has that private field. `instead` says what the package does without it. */
export function hasField(holder: object, field: string, instead: string): boolean {
  return field in holder || warnOfMissing(field, instead);
}

export function warnOfMissing(field: string, instead: string): false {
  // Bun and Deno are known to lack some, and the manual says what follows from that.
  if (runtime() !== 'Node') return false;
  const message = `Node ${process.version} has no ${field} where stoptree looks for it, so ${instead}. Upgrade stoptree.`;
  logOnce(warning('missing-internal', message, { field }), undefined, { key: field });
  return false;
}

/** Node and its peers keep some state under symbols that they do not export, and which only their description can find. */
export function symbolOf(holder: object, description: string): symbol | undefined {
  for (let owner: object | null = holder; owner; owner = Reflect.getPrototypeOf(owner)) {
    const key = Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description);
    if (key) return key;
  }
  return undefined;
}

/** @internal For a private part of a peer. Going on without it would let a stop that lost work count as clean. */
export function unsupported(peer: string, missing: string): Error {
  return new Error(`stoptree does not support this version of ${peer}, which has no ${missing}.`);
}
