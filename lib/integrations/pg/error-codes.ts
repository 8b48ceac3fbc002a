// What the SQLSTATE of a server's error tells of the connection that it came on.

import { fieldOf } from '../../base/failures.js';

function codeOf(error: unknown): string {
  const code = fieldOf(error, 'code');
  return typeof code === 'string' ? code : '';
}

/** @internal */
export function isQueryCanceled(error: unknown): boolean {
  return codeOf(error) === '57014';
}

/** @internal A bad value or a broken constraint, which any other connection would have refused too. */
export function isAboutData(error: unknown): boolean {
  return /^2[23]...$/.test(codeOf(error));
}

/** In turn: a server that has turned read-only, and a prepared statement that is outdated, missing or there twice. */
const STALE_CODES = ['25006', '0A000', '26000', '42P05'];

/** @internal Whether this connection would give the error again and again, where a new one may not. */
export function isStale(error: unknown): boolean {
  return STALE_CODES.includes(codeOf(error));
}
