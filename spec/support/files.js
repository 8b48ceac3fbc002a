import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterSpec } from './teardown.js';

/** The absolute path of a file in the project. */
export function projectPath(path = '') {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

/** An empty folder, removed after the spec. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'stoptree-'));
  afterSpec(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
