import type { Stats } from 'node:fs';
import { checkOptional, refuse } from '../../base/arguments.js';
import { describe, printable } from '../../base/text.js';
import { checkLifecycle } from '../../lifecycle/brand.js';
import type { Lifecycle } from '../../lifecycle/contract.js';
import { checkKnownOptions } from '../../logging/known-options.js';
import { warning } from '../../logging/line.js';
import { logOnce } from '../../logging/log.js';
import { StopRequest } from '../triggers/stop-request.js';
import { create, isTrusted, look, POLL_PERIOD, removeIfAllowed, stopFolderAt } from './files.js';

export interface StopOnFileOptions {
  /** Default $TMPDIR, else /tmp, and on Windows the user's temp folder. One folder serves one application. */
  dir?: string | undefined;
}

/**
 * Stops `app` when `process.stop` appears in `dir`, and writes `process.stopped` once it has stopped, for whatever
 * reason, before `main` exits. The other side is the command `stoptree stop`.
 *
 * It first removes the files of an earlier run, and leaves both when it ends. It obeys only a
 * file owned by its own user or by root, follows no symlink, and keeps no process alive. Trouble with the folder is a
 * warning on the console, never a failure.
 *
 * Until it has removed the old files, the command takes them for a finished stop. In a sticky folder such as /tmp, one
 * user cannot remove another's. The program then ignores the old request until the command renews it, and marks the old
 * answer with `process.stopped.stale`. A command that cannot replace the files uses a pair whose names end in its user
 * id. The Go library noamt/stop knows neither addition.
 */
export function stopOnFile(app: Lifecycle, options?: StopOnFileOptions): void {
  const call = 'stopOnFile(app, options)';
  checkLifecycle(call, app);
  checkKnownOptions(call, options, ['dir'], app.context);
  checkOptional(call, 'dir', options?.dir, 'string');
  if (options?.dir === '') refuse(call, 'dir must not be empty', '');

  const { common, own, staleMarker } = stopFolderAt(options?.dir);
  const attempt = (what: string, path: string, action: (path: string) => unknown): void => {
    try {
      action(path);
    } catch (error) {
      const fact = `cannot ${what} ${printable(path)}`;
      const line = warning('stop-file-failed', `${fact}: ${describe(error)}`, { path });
      logOnce(line, app.context, { key: fact, per: app });
    }
  };

  // An old request that cannot be removed is not obeyed until the command renews it.
  const oldRequests = new Map<string, Stats>();
  for (const files of [common, own]) {
    attempt('remove the old', files.request, (path) => {
      const request = look(path);
      if (!request || isForThisRun(request, look(files.reply))) return;
      oldRequests.set(path, request);
      if (removeIfAllowed(path)) oldRequests.delete(path);
    });
  }
  attempt('remove the old', own.reply, removeIfPresent);
  attempt('remove the old', common.reply, (path) => {
    if (removeIfPresent(path)) removeIfPresent(staleMarker);
    else if (!look(staleMarker)) create(staleMarker);
  });

  const obey = (path: string): void => {
    const request = look(path);
    if (!request || isUnchanged(request, oldRequests.get(path))) return;
    if (!isTrusted(request)) throw new Error('it is not a plain file that belongs to this user or to root');
    clearInterval(poller);
    void app.stop({ cause: new StopRequest('file') });
  };
  // The first look comes a period later, so that a setup which is still adding its services can finish doing so.
  const poller = setInterval(() => {
    for (const { request } of [common, own]) attempt('obey', request, obey);
  }, POLL_PERIOD).unref();

  void app.stopped.then(() => {
    clearInterval(poller);
    attempt('write', common.reply, (path) => {
      // Another user's old reply says the truth again, once the marker has gone.
      if (removeIfAllowed(path)) create(path);
      removeIfPresent(staleMarker);
    });
    attempt('write', own.reply, (path) => {
      if (look(own.request) && removeIfAllowed(path)) create(path);
    });
  });
}

/**
 * Whether a request that is there at the call came while this process was starting. The clock may have been set back,
 * or the folder may have a clock of its own, so a time in the future is an old one. If a new request is wrongly taken
 * for old, the command asks again.
 */
function isForThisRun(request: Stats, reply: Stats | undefined): boolean {
  const time = Date.now();
  const startedAt = time - process.uptime() * 1000;
  const wasAnswered = reply?.isFile() && reply.mtimeMs >= startedAt;
  return !wasAnswered && request.mtimeMs >= startedAt && Math.floor(request.mtimeMs) <= time;
}

function isUnchanged(file: Stats, earlier: Stats | undefined): boolean {
  return file.ino === earlier?.ino && file.mtimeMs === earlier.mtimeMs;
}

/** On a read-only mount, even removing a file that is not there fails. */
function removeIfPresent(path: string): boolean {
  return !look(path) || removeIfAllowed(path);
}
