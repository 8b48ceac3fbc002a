import { setTimeout } from 'node:timers/promises';
import { now } from './clock.js';
import { turns } from './turns.js';

/** A shell or a supervisor may signal the processes of a pipeline one by one, and this long apart. */
const SIGNAL_SPREAD = 50;

const POLL_PERIOD = 2;

/**
 * Resolves once the event loop has read every signal that has reached its thread so far. It reads them after its other
 * input, and the first immediate can run before it reads again.
 */
export function signalsRead(): Promise<void> {
  return turns(2);
}

/**
 * Like `signalsRead`, but it also waits for a signal that has so far reached only other processes, or another thread.
 * A thread blocks signals while it starts a child, and the one that takes its place may be slow to pass them on.
 */
export async function lateSignalsRead(options?: { ref: boolean }): Promise<void> {
  await setTimeout(SIGNAL_SPREAD, undefined, options);
  await signalsRead();
}

/** Polls for something that has no event, for `ms` at most. */
export async function waitUntil(hasHappened: () => boolean, ms: number): Promise<void> {
  const giveUpAt = now() + ms;
  while (!hasHappened() && now() < giveUpAt) await setTimeout(POLL_PERIOD);
}
