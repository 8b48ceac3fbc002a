import { constants } from 'node:os';
import { isMainThread } from 'node:worker_threads';
import { refuse } from '../context/arguments.js';
import { Timer } from '../context/clock.js';
import { StopRequest } from './stop-request.js';

/** Under npm or pnpm one Ctrl-C arrives twice: from the terminal, and passed on by the launcher. */
const ECHO_WINDOW = 500;

/**
 * Signals within 500 ms of the last one that counted are its echoes, and are swallowed. Once there is nothing left
 * to stop and that window has passed, the handlers are gone and a signal acts as it would by default.
 * `main` keeps its own until it exits. A worker thread gets no signals, so listening there throws.
 */
export interface SignalOptions {
  /** Default SIGINT and SIGTERM, and SIGBREAK on Windows. SIGKILL, SIGSTOP or an unknown name throws. */
  signals?: readonly NodeJS.Signals[] | undefined;
}

/** @internal */
export function checkSignalOptions(call: string, options: SignalOptions | undefined): NodeJS.Signals[] {
  if (!isMainThread) {
    throw new Error(`${call}: a worker thread gets no signals. Pass it a context with shareContext or runWorker.`);
  }
  const signals = options?.signals;
  if (signals === undefined)
    return process.platform === 'win32' ? ['SIGINT', 'SIGTERM', 'SIGBREAK'] : ['SIGINT', 'SIGTERM'];
  const given: unknown = signals;
  if (!Array.isArray(given)) refuse(call, 'signals must be an array of signal names', signals);
  for (const signal of signals) {
    if (!Object.hasOwn(constants.signals, signal) || signal === 'SIGKILL' || signal === 'SIGSTOP') {
      refuse(call, 'each signal must be the name of one that a process can catch', signal, RangeError);
    }
  }
  return [...new Set(signals)];
}

/** @internal Calls `onSignal` for each signal that counts, with its number from 1. The result stops listening. */
export function listenForSignals(
  signals: readonly NodeJS.Signals[],
  onSignal: (request: StopRequest, count: number) => void,
): () => void {
  let count = 0;
  let expectsEchoes = false;
  let isWanted = true;
  const removeIfUnneeded = (): void => {
    if (!isWanted && !expectsEchoes) for (const signal of signals) process.off(signal, handler);
  };
  const endEchoes = (): void => {
    expectsEchoes = false;
    removeIfUnneeded();
  };
  const handler = (signal: NodeJS.Signals): void => {
    if (expectsEchoes) return;
    expectsEchoes = true;
    // After a blocked event loop timers run before signals are read, so leave a turn for an echo that waited.
    new Timer(ECHO_WINDOW, () => setImmediate(endEchoes), false);
    onSignal(new StopRequest('signal', signal), ++count);
  };
  for (const signal of signals) process.on(signal, handler);
  return () => {
    isWanted = false;
    removeIfUnneeded();
  };
}
