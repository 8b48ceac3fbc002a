// systemd, by default, and Ctrl-C, for a command with no group of its own, signal a command along with its program.

import { constants } from 'node:os';
import { describe } from '../base/text.js';
import { lateSignalsRead } from '../base/signal-waits.js';
import type { Context } from '../context/types.js';
import { causesOfStops } from '../tasks/late-failures.js';
import type { Exit } from './supervise.js';

/** The signals that a supervisor or a terminal sends to stop a program. */
const STOPPING: NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGHUP'];

/** A shell reports its command's death by a signal as 128 + the number, and so does a JVM its own. */
export function diedOf({ code, signal }: Exit, candidate: NodeJS.Signals): boolean {
  return signal === candidate || code === 128 + constants.signals[candidate];
}

/** A command that starts after that cannot get the signal which began the stop. */
export function hasStopBegun(ctx: Context): boolean {
  return ctx.draining || causesOfStops(ctx).some((cause) => cause !== undefined);
}

/** Whether the command died of the signal that began a stop above `ctx`. This process may get that signal a little later. */
export async function diedOfStopSignal(ctx: Context, exit: Exit): Promise<boolean> {
  const signal = STOPPING.find((each) => diedOf(exit, each));
  if (!signal) return false;
  // In a worker thread a cause is only its description.
  const hasBegunStop = (): boolean => [ctx.untilDrain.err?.cause, ...causesOfStops(ctx)].map(describe).includes(signal);
  if (!hasBegunStop()) await lateSignalsRead();
  return hasBegunStop();
}
