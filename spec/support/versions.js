import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** The version of a package that the specs load. Its `exports` may hide its package.json. */
export function versionOf(name) {
  const folders = createRequire(import.meta.url).resolve.paths(name);
  const manifest = folders.map((folder) => join(folder, name, 'package.json')).find((file) => existsSync(file));
  return JSON.parse(readFileSync(manifest, 'utf8')).version;
}

/** For a spec of something that a peer gained after its oldest supported release. */
export function isAtLeast(name, version) {
  return versionOf(name).localeCompare(version, 'en', { numeric: true }) >= 0;
}
