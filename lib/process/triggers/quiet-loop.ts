// Deno does not say that its event loop is empty while a module waits at its top level, as in `await main()`. So there the
// process is watched until nothing is open in it and none of its threads does any work.

import { setTimeout } from 'node:timers/promises';
import { isDenoHeld } from '../../node-internals/deno.js';

const PERIOD = 100;

/** A response that nobody reads looks just like a download that has stalled. */
const PERIODS_IN_DOUBT = 20;

/** In microseconds of CPU for one period. Waking up to look costs less, and a chain of file operations more. */
const MOST_IDLE_CPU = 2000;

interface Program {
  /** Whether it has no work that it knows of. */
  isIdle(): boolean;
  /** Whether only a stop can end it, as when it has a service. */
  isLasting(): boolean;
}

/** Emits 'beforeExit', as Node would, whenever the program has nothing left to do. */
export async function watchForQuietLoop(program: Program): Promise<void> {
  let hasModuleEnded = false;
  (globalThis as unknown as EventTarget).addEventListener('load', () => (hasModuleEnded = true));
  let quietPeriods = 0;
  for (;;) {
    const wasHeld = !program.isIdle() || isDenoHeld() === 'yes';
    const before = process.cpuUsage();
    await setTimeout(PERIOD, undefined, { ref: false });
    if (hasModuleEnded || program.isLasting()) return;
    const { user, system } = process.cpuUsage(before);
    const isHeld = wasHeld || !program.isIdle() ? 'yes' : isDenoHeld();
    quietPeriods = isHeld !== 'yes' && user + system < MOST_IDLE_CPU ? quietPeriods + 1 : 0;
    if (quietPeriods >= (isHeld === 'no' ? 1 : PERIODS_IN_DOUBT)) process.emit('beforeExit', 0);
  }
}
