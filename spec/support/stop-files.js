import { existsSync, lutimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { tempFolder } from './files.js';
import { startProgram } from './program.js';

/** A folder for the stop files, with both sides of the protocol pointed at it by $TMPDIR. */
export function stopFolder(dir = tempFolder()) {
  const env = { TMPDIR: dir, STOP_TIMEOUT_SECONDS: undefined };
  return {
    dir,
    request: join(dir, 'process.stop'),
    reply: join(dir, 'process.stopped'),
    startApp: (mode = '') => startProgram('spec/fixtures/process/stop-file.js', [mode], { env }),
    startCli: (args = ['stop'], more = {}) => startProgram('dist/cli/bin.js', args, { env: { ...env, ...more } }),
  };
}

/** As the Go side does, which gives its files odd permissions. */
export function createEmpty(path) {
  writeFileSync(path, '', { mode: 0o000 });
}

/** As left by an earlier run. */
export function createStale(path) {
  createEmpty(path);
  lutimesSync(path, 1000, 1000);
}

export async function appearanceOf(path) {
  while (!existsSync(path)) await setTimeout(5, undefined, { ref: false });
}
