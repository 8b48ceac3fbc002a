import { constants } from 'node:os';
import { isMainThread } from 'node:worker_threads';
import { refuse } from '../../base/arguments.js';
import { now, Timer } from '../../base/clock.js';
import { patch } from '../../base/patch.js';
import { runtime } from '../../base/runtime.js';
import { StopRequest } from '../triggers/stop-request.js';

/** Under npm or pnpm one Ctrl-C arrives twice: from the terminal, and passed on by the launcher. */
const ECHO_WINDOW = 500;
const USUAL_ECHO_DELAY = 100;

/**
 * Signals within 500 ms of the last one that counted are its echoes, and are swallowed. Once there is nothing left
 * to stop and that window has passed, the handlers are gone and a signal acts as it would by default.
 * `main` keeps its own until it exits. A worker thread gets no signals, so listening there throws.
 */
export interface SignalOptions {
  /**
   * Default SIGINT and SIGTERM, and SIGBREAK on Windows; `main` adds SIGHUP and SIGUSR2 while nothing else listens
   * for them. SIGKILL, SIGSTOP or an unknown name throws.
   */
  signals?: readonly NodeJS.Signals[] | undefined;
}

/** @internal */
export function checkSignalOptions(call: string, options: SignalOptions | undefined): NodeJS.Signals[] {
  if (!isMainThread) {
    throw new Error(`${call}: a worker thread gets no signals. Pass it a context with shareContext or runWorker.`);
  }
  const signals = options?.signals;
  if (signals === undefined) {
    return process.platform === 'win32' ? ['SIGINT', 'SIGTERM', 'SIGBREAK'] : ['SIGINT', 'SIGTERM'];
  }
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
  let echoDueAt = 0;
  let isWanted = true;
  // A terminal library that calls process.emit('SIGINT') passes no argument, so each handler knows its own signal.
  const handlers = new Map(signals.map((signal) => [signal, () => hear(signal)]));

  const remove = (): void => {
    for (const [signal, handler] of handlers) process.off(signal, handler);
    process.off('exit', removeAtExit);
  };
  // No handler can run once the process exits, so one that stayed would make it deaf if the exit hangs.
  // But an echo that came after the removal would kill the process, in the middle of its 'exit' listeners.
  const removeAtExit = (): void => {
    blockFor(Math.min(echoDueAt - now(), USUAL_ECHO_DELAY));
    remove();
  };
  const removeIfUnneeded = (): void => {
    if (!isWanted && !expectsEchoes) remove();
  };
  const endEchoes = (): void => {
    expectsEchoes = false;
    removeIfUnneeded();
  };
  const hear = (signal: NodeJS.Signals): void => {
    echoDueAt = signal === 'SIGINT' && !expectsEchoes ? now() + USUAL_ECHO_DELAY : 0;
    if (expectsEchoes) return;
    expectsEchoes = true;
    // After a blocked event loop timers run before signals are read, so leave a turn for an echo that waited.
    new Timer(ECHO_WINDOW, () => setImmediate(endEchoes)).unref();
    count++;
    onSignal(new StopRequest('signal', signal), count);
  };

  for (const [signal, handler] of handlers) process.on(signal, handler);
  process.prependListener('exit', removeAtExit);
  return () => {
    isWanted = false;
    removeIfUnneeded();
  };
}

function blockFor(ms: number): void {
  if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** A closed terminal sends the first, and nodemon the second. Programs also use both to mean "reload". */
export const FALLBACK_SIGNALS: readonly NodeJS.Signals[] = ['SIGHUP', 'SIGUSR2'];

/**
 * Listens for `signal` only while nothing else does. The result stops listening.
 *
 * The handler really leaves, rather than stay and do nothing. signal-exit, which execa and many others load, acts only
 * if its listener is the only one: it then removes that listener and raises the signal again, which this one gets.
 */
export function listenAsFallback(signal: NodeJS.Signals, onSignal: () => void): () => void {
  const events: NodeJS.EventEmitter = process;
  const isAlone = (): boolean => process.listeners(signal).every((listener) => listener === handler);
  const handler = (): void => {
    if (isAlone()) onSignal();
  };
  const leaveUnlessAlone = (): void => {
    if (!isAlone()) process.off(signal, handler);
  };
  const onAdding = (event: string | symbol): void => {
    // The newcomer is not added yet, and Node would stop watching the signal if its last listener left now.
    if (event === signal) process.nextTick(leaveUnlessAlone);
  };
  const joinIfNoListener = (): void => {
    if (process.listenerCount(signal) === 0) process.on(signal, handler);
  };

  joinIfNoListener();
  events.on('newListener', onAdding).on('removeListener', joinIfNoListener);
  // Bun's process does not emit 'removeListener'.
  const removers = runtime() === 'Bun' ? ['off', 'removeListener', 'removeAllListeners'] : [];
  const restorers = removers.map((name) =>
    patch(process, name, (remove, args) => {
      const result = remove(...args);
      joinIfNoListener();
      return result;
    }),
  );
  return () => {
    for (const restore of restorers) restore();
    events.off('newListener', onAdding).off('removeListener', joinIfNoListener).off(signal, handler);
  };
}
