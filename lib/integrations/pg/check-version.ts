import type { PoolClient } from 'pg';
import { unsupported } from '../unsupported.js';
import { hasConnection, missingInternal } from './internals.js';

/** @internal Why the client cannot be used, if it cannot. It is asked itself, since a program may have several copies of pg. */
export function refusalOf(client: PoolClient): Error | undefined {
  if (!hasConnection(client)) {
    return new TypeError("stoptree/pg needs pg's JavaScript client. Use pg.Pool, not pg.native.Pool.");
  }
  // This method came with pg 8.7.
  if (!('unref' in client)) return new Error('stoptree/pg needs pg 8.7 or later.');
  const missing = missingInternal(client);
  return missing === undefined ? undefined : unsupported('pg', missing);
}
