import type { Pool, QueryConfig } from 'pg';
import { type Context, isContext } from '../../index.js';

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

// Before 8.23.1, pg writes a statement's values and callback onto the config that it is given. A config that is kept in
// a constant then takes them to its next use, where `client.query` would call that callback and return no promise.

/** @internal A copy for pg to write on. Tagged templates make configs whose fields are getters, which need the original. */
export function copyOfConfig(config: QueryConfig): QueryConfig {
  const inherited = new Proxy(config, { get: (_, key): unknown => Reflect.get(config, key) });
  return Object.setPrototypeOf({ ...config, values: config.values }, inherited) as QueryConfig;
}

/** Whether the program put a callback there. `pool.query` leaves one of its own, which it ignores the next time. */
function hasOwnCallback({ callback }: { callback?: unknown }): boolean {
  if (typeof callback !== 'function') return callback !== undefined;
  return !String(callback).includes('clientReleased');
}
