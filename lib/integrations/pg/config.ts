// Before 8.23.1, pg writes a statement's values and callback onto the config that it is given. A config that is kept in
// a constant then takes them to its next use, where `client.query` would call that callback and return no promise.
import type { QueryConfig } from 'pg';

/** @internal A copy for pg to write on. Tagged templates make configs whose fields are getters of a class. */
export function copyOfConfig(config: QueryConfig): QueryConfig {
  const { name, text, values } = config;
  const copy = { ...config, name, text, values };
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(config) as object | null) as QueryConfig;
}

/** @internal Whether the program put a callback there. `pool.query` leaves one of its own, which it ignores the next time. */
export function hasOwnCallback({ callback }: { callback?: unknown }): boolean {
  if (typeof callback !== 'function') return callback !== undefined;
  return !String(callback).includes('clientReleased');
}
