// The protocol of the Go library noamt/stop: the command creates one empty file, and the application the other.
// The Go side gives its files odd permissions, so they are never opened, only looked at.
//
// In a sticky folder such as /tmp, a user cannot remove what another has left. Two additions get round that, and
// neither appears otherwise: a marker that disowns an old reply, and a second pair of files for each user.

import { closeSync, lstatSync, openSync, type Stats, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';

/** Polled, since the folder may not exist yet, and events do not cross every kind of mount. */
export const POLL_PERIOD = 50;

export interface StopFiles {
  readonly request: string;
  readonly reply: string;
}

export interface StopFolder {
  /** The pair that the Go side knows. */
  readonly common: StopFiles;
  /** The pair for this user alone. */
  readonly own: StopFiles;
  /** While it exists, the common reply belongs to an earlier run. */
  readonly staleMarker: string;
}

export function stopFolderAt(dir: string | undefined): StopFolder {
  // Not os.tmpdir() everywhere: it also reads TMP and TEMP, which the Go side does not.
  // eslint-disable-next-line @typescript-eslint/prefer-nullish-coalescing -- an empty variable counts as unset
  const folder = dir ?? (process.platform === 'win32' ? tmpdir() : process.env.TMPDIR || '/tmp');
  const [request, reply] = [resolve(folder, 'process.stop'), resolve(folder, 'process.stopped')];
  return {
    common: { request, reply },
    own: { request: `${request}.${userId()}`, reply: `${reply}.${userId()}` },
    staleMarker: `${reply}.stale`,
  };
}

export function userId(): number {
  return process.geteuid?.() ?? 0;
}

/** Does not follow a symlink. */
export function look(path: string): Stats | undefined {
  return lstatSync(path, { throwIfNoEntry: false });
}

/** Anyone can write to /tmp, but only this user and root may stop this process. */
export function isTrusted(file: Stats): boolean {
  return file.isFile() && [0, userId()].includes(file.uid);
}

/** Fails with EEXIST if anything is there, so it never writes through a symlink. */
export function create(path: string): void {
  closeSync(openSync(path, 'wx', 0o644));
}

/** Removes a symlink itself, not what it points to. */
export function remove(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
  }
}

/** Like `remove`, but gives false if the file is another user's in a sticky folder. */
export function removeIfAllowed(path: string): boolean {
  try {
    remove(path);
    return true;
  } catch (error) {
    if (hasCode(error, 'EPERM')) return false;
    throw error;
  }
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as NodeJS.ErrnoException).code === code;
}
