import { now } from '../context/clock.js';
import { background } from '../context/context.js';
import { describe } from '../context/text.js';
import { create, hasCode, look, POLL_PERIOD, remove, type StopFiles, stopFilesIn } from '../process/stop-files.js';
import { sleep } from '../tasks/sleep.js';

/** Resolves once the application has said that it stopped. */
export async function requestStop(dir: string | undefined, seconds: number): Promise<void> {
  const files = stopFilesIn(dir);
  const giveUpAt = now() + seconds * 1000;
  for (;;) {
    // Again at each look: an application that starts meanwhile takes the request for an old one, and removes it.
    ask(files);
    if (look(files.reply)?.isFile()) return;
    if (now() >= giveUpAt) {
      throw new Error(`no ${files.reply} after ${seconds} s. Does the application call stopOnFile for this folder?`);
    }
    await sleep(background, Math.min(POLL_PERIOD, giveUpAt - now()));
  }
}

function ask({ request, reply }: StopFiles): void {
  try {
    const existing = look(request);
    if (existing?.isFile()) return;
    // The application would not obey a symlink.
    if (existing) remove(request);
    remove(reply);
    create(request);
  } catch (error) {
    // Another run of this command got there first.
    if (!hasCode(error, 'EEXIST')) throw new Error(`cannot ask for a stop: ${describe(error)}`, { cause: error });
  }
}
