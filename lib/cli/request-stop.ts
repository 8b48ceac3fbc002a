import { lutimesSync } from 'node:fs';
import { now } from '../base/clock.js';
import { describe, quote } from '../base/text.js';
import { background } from '../context/context.js';
import { toConsole } from '../logging/log.js';
import {
  create,
  hasCode,
  look,
  POLL_PERIOD,
  remove,
  type StopFiles,
  type StopFolder,
  stopFolderAt,
  userId,
} from '../process/stop-file/files.js';
import { sleep } from '../tasks/wait.js';

/** Resolves once the application has said that it stopped. */
export async function requestStop(dir: string | undefined, seconds: number): Promise<void> {
  const folder = stopFolderAt(dir);
  const giveUpAt = now() + seconds * 1000;
  for (;;) {
    if (hasStopped(folder)) return;
    // Again at each look: an application that starts meanwhile takes the request for an old one.
    ask(folder);
    if (now() >= giveUpAt) {
      const advice = 'Does the application call stopOnFile for this folder?';
      throw new Error(`no ${folder.common.reply} after ${seconds} s. ${advice}`);
    }
    await sleep(background, Math.min(POLL_PERIOD, giveUpAt - now()));
  }
}

function hasStopped({ common, own, staleMarker }: StopFolder): boolean {
  // An application of another user cannot clear this user's pair, so that counts only beside a common reply.
  const hasOwnAnswer = isAnswered(own) && look(common.reply) !== undefined;
  return !look(staleMarker) && (isAnswered(common) || hasOwnAnswer);
}

function isAnswered({ request, reply }: StopFiles): boolean {
  return [request, reply].every((path) => look(path)?.isFile());
}

function ask({ common, own, staleMarker }: StopFolder): void {
  try {
    try {
      if (look(staleMarker)) [common.reply, staleMarker].forEach(remove);
      renewRequest(common);
    } catch (error) {
      // Another user's files are in the way, in a sticky folder.
      if (!hasCode(error, 'EPERM')) throw error;
      renewRequest(own);
    }
  } catch (error) {
    // Another run of this command got there first.
    if (!hasCode(error, 'EEXIST')) throw new Error(`cannot ask for a stop: ${describe(error)}`, { cause: error });
  }
}

function renewRequest({ request, reply }: StopFiles): void {
  const existing = look(request);
  if (existing?.isFile() && existing.uid === userId()) return touch(request);
  // The application would obey neither a symlink nor the file of a third user.
  if (existing) remove(request);
  if (!existing?.isFile()) remove(reply);
  create(request);
}

/** An application that cannot remove an old request obeys it once its time has changed. */
function touch(path: string): void {
  try {
    lutimesSync(path, new Date(), new Date());
  } catch (error) {
    // An application that is starting has just removed it, and the next look asks again.
    if (!hasCode(error, 'ENOENT')) throw error;
  }
}

const DEFAULT_SECONDS = 30;

/** As people write it: `30`, `1.5`, `30s`, with spaces or the CR of a Windows file around it. */
export function parseSeconds(text: string): number | undefined {
  const number = /^(\d+\.?\d*|\.\d+) *s?$/i.exec(text.trim())?.[1];
  return number === undefined ? undefined : Number(number);
}

/** A typo must not prevent a stop, so it gets a warning and the default. */
export function secondsFromEnvironment(): number {
  const text = process.env.STOP_TIMEOUT_SECONDS ?? '';
  const seconds = parseSeconds(text);
  if (seconds === undefined && text.trim() !== '') {
    toConsole({
      message: `STOP_TIMEOUT_SECONDS is ${quote(text)}, which is not a number of seconds. Using ${DEFAULT_SECONDS}.`,
    });
  }
  return seconds ?? DEFAULT_SECONDS;
}
