// Before 8.23.1, pg writes a statement's values and callback onto the config that it is given. A config that is kept in
// a constant then takes them to its next use, where `client.query` would call that callback and return no promise.
import type { QueryConfig } from 'pg';

/** @internal A copy for pg to write on. Tagged templates make configs whose fields are getters, which need the original. */
export function copyOfConfig(config: QueryConfig): QueryConfig {
  const inherited = new Proxy(config, { get: (_, key): unknown => Reflect.get(config, key) });
  return Object.setPrototypeOf({ ...config, values: config.values }, inherited) as QueryConfig;
}

/** @internal Whether the program put a callback there. `pool.query` leaves one of its own, which it ignores the next time. */
export function hasOwnCallback({ callback }: { callback?: unknown }): boolean {
  if (typeof callback !== 'function') return callback !== undefined;
  return !String(callback).includes('clientReleased');
}
