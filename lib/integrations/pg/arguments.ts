import type { Pool } from 'pg';
import { type Context, isContext } from '../../index.js';
import { hasOwnCallback } from './config.js';

/** @internal */
export function checkContextAndPool(call: string, ctx: Context, pool: Pool): void {
  if (!isContext(ctx)) throw new TypeError(`${call}: ctx must be a Context. Pass background if nothing can cancel it.`);
  // A Client has `connect` too, but no counts.
  const candidate = pool as Partial<Pool> | undefined;
  if (typeof candidate?.connect !== 'function' || typeof candidate.totalCount !== 'number') {
    throw new TypeError(`${call}: pool must be a pg.Pool.`);
  }
}

/** @internal */
export function checkUse(call: string, use: unknown): void {
  if (typeof use !== 'function') throw new TypeError(`${call}: use must be a function.`);
}

/** @internal The messages leave out what was passed, since a statement or its values may hold a secret. */
export function checkStatement(call: string, text: unknown, values: unknown): void {
  if (values !== undefined && values !== null && !Array.isArray(values)) {
    throw new TypeError(`${call}: values must be an array.`);
  }
  if (typeof text === 'string') return;
  const config = (text ?? {}) as Record<string, unknown>;
  if (config.submit !== undefined || hasOwnCallback(config)) {
    throw new TypeError(`${call}: it takes no cursor, stream or callback. Use withClient for those.`);
  }
  if (typeof text !== 'object' || (typeof config.text !== 'string' && typeof config.name !== 'string')) {
    throw new TypeError(`${call}: text must be a string, or a query config with a text or a name.`);
  }
}
