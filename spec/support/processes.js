import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { afterSpec } from './teardown.js';

function stateOf(pid) {
  if (!existsSync('/proc/self')) return spawnSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).stdout;
  try {
    return readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ').at(-1);
  } catch {
    return '';
  }
}

/** False for a zombie, which a signal would still reach. */
export function isRunning(pid) {
  return /^\s*[^ZX\s]/.test(stateOf(pid));
}

/** Nothing announces the end of a process that is not one's own child. */
export async function untilGone(pid) {
  while (isRunning(pid)) await setTimeout(10);
}

/** For a process that a spec started, and that is in no group which would be killed. */
export function killAfterSpec(pid) {
  afterSpec(() => isRunning(pid) && process.kill(pid, 'SIGKILL'));
}
