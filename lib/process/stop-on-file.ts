import { checkOptional, refuse } from '../context/arguments.js';
import { describe, printable } from '../context/text.js';
import { checkLifecycle } from '../lifecycle/brand.js';
import type { Lifecycle } from '../lifecycle/types.js';
import { checkKnownOptions } from '../tasks/options.js';
import { log } from '../tasks/report.js';
import { create, isTrusted, look, POLL_PERIOD, remove, stopFilesIn } from './stop-files.js';
import { StopRequest } from './stop-request.js';

/**
 * Stops `app` when `process.stop` appears in `dir`, and writes `process.stopped` once it has stopped, for whatever
 * reason, before `main` exits. The other side is the command `stoptree stop`. `dir` defaults to $TMPDIR, else /tmp,
 * and on Windows to the user's temp folder. One folder serves one application.
 *
 * It first removes both files where they are older than this process, and leaves both when it ends. It obeys only a
 * file owned by its own user or by root, follows no symlink, and keeps no process alive. Trouble with the folder is a
 * warning on the console, never a failure.
 */
export function stopOnFile(app: Lifecycle, options?: { dir?: string | undefined }): void {
  const call = 'stopOnFile(app, options)';
  checkLifecycle(call, app);
  checkKnownOptions(call, options, ['dir']);
  checkOptional(call, 'dir', options?.dir, 'string');
  if (options?.dir === '') refuse(call, 'dir must not be empty', '');

  const { request, reply } = stopFilesIn(options?.dir);
  const startedAt = Date.now() - process.uptime() * 1000;
  const warned = new Set<string>();
  const attempt = (what: string, action: () => void): void => {
    try {
      action();
    } catch (error) {
      if (!warned.has(what)) log(`cannot ${what}: ${describe(error)}`);
      warned.add(what);
    }
  };

  // A stale request that cannot be removed is known by its time, and is not obeyed.
  let staleTime: number | undefined;
  for (const path of [request, reply]) {
    attempt(`remove the old ${printable(path)}`, () => {
      const time = look(path)?.mtimeMs;
      if (time === undefined || time >= startedAt) return;
      if (path === request) staleTime = time;
      remove(path);
    });
  }

  const check = (): void => {
    const file = look(request);
    if (!file || file.mtimeMs === staleTime) return;
    if (!isTrusted(file)) throw new Error('it is not a plain file that belongs to this user or to root');
    clearInterval(poller);
    void app.stop({ cause: new StopRequest('file') });
  };
  // The first look comes a period later, so that a setup which is still adding its services can finish doing so.
  const poller = setInterval(() => attempt(`obey ${printable(request)}`, check), POLL_PERIOD).unref();

  void app.stopped.then(() => {
    clearInterval(poller);
    attempt(`write ${printable(reply)}`, () => {
      remove(reply);
      create(reply);
    });
  });
}
