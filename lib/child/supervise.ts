import type { ChildProcess } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { Timer } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import type { Context } from '../context/types.js';
import { awaitsOutput } from './pipes.js';
import type { ProcessGroup } from './process-group.js';
import { POLL_PERIOD } from './target.js';

export const DEFAULT_KILL_AFTER = 500;

/** Enough for a `tee` to write down why the command failed, and too short to hold up a restart. */
const TIME_AFTER_FAILURE = 100;

export interface StopSettings {
  stopOn: 'cancel' | 'drain';
  stopSignal: NodeJS.Signals;
  killAfter: number;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
  /** The signal that it had been sent by then, if any. */
  askedWith: NodeJS.Signals | undefined;
  /** Whether the command succeeded by itself, and what it left behind had to be stopped. */
  hadStragglers: boolean;
}

/** Stops the group when `ctx` or the end of the command calls for that, and resolves when the group is gone. */
export async function supervise(
  ctx: Context,
  child: ChildProcess,
  group: ProcessGroup,
  { stopOn, stopSignal, killAfter }: StopSettings,
): Promise<Exit> {
  let askedWith: NodeJS.Signals | undefined;
  let hadStragglers = false;
  let killTimer: Timer | undefined;
  const ask = (): void => {
    if (askedWith) return;
    hadStragglers = child.exitCode === 0 && group.hasLivingMembers();
    askedWith = group.askToStop(stopSignal);
  };
  const insist = (): void => {
    ask();
    killTimer ??= new Timer(killAfter, () => group.send('SIGKILL'));
  };
  const subscriptions = [ctx.onDone(insist), stopOn === 'drain' ? ctx.untilDrain.onDone(ask) : ignore];
  const exit = await new Promise<Omit<Exit, 'hadStragglers'>>((resolve) => {
    child.once('exit', (code, signal) => resolve({ code, signal, askedWith }));
  });

  // A shell wrapper dies at the first signal. What it wrapped has had that signal too, and is still owed its time.
  const stopTimer = exit.askedWith ? undefined : new Timer(timeToFinish(exit.code, killAfter), insist);
  await group.waitUntilGone();
  // Without a group, a pipe that stays open is the only trace of what the command has left behind.
  while (group.isCommandAlone && !askedWith && awaitsOutput(child)) await setTimeout(POLL_PERIOD);
  for (const unsubscribe of subscriptions) unsubscribe();
  stopTimer?.clear();
  killTimer?.clear();
  return { ...exit, hadStragglers };
}

/** How long what a command has left behind may run on before it is asked to stop. */
function timeToFinish(code: number | null, killAfter: number): number {
  if (code !== 0) return Math.min(killAfter, TIME_AFTER_FAILURE);
  // Infinity means "never use SIGKILL". It must not also mean that a forgotten daemon is waited for for ever.
  return killAfter === Infinity ? DEFAULT_KILL_AFTER : killAfter;
}
