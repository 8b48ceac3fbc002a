import { constants } from 'node:os';
import { checkType } from '../context/arguments.js';
import { Timer } from '../context/clock.js';
import { background } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import { isContextError, isForeignAbort } from '../context/error.js';
import type { Context } from '../context/types.js';
import { EXIT_HOLDS } from '../lifecycle/brand.js';
import { LifecycleHandle, toSettings } from '../lifecycle/lifecycle.js';
import { narrate } from '../lifecycle/messages.js';
import { StopSequence } from '../lifecycle/stop-sequence.js';
import type { Lifecycle, LifecycleEvent, LifecycleOptions, StopReport } from '../lifecycle/types.js';
import { flush } from '../tasks/flush.js';
import { ignore } from '../tasks/task.js';
import { checkSignalOptions, listenForSignals, type SignalOptions } from './signals.js';
import { stopFor } from './stop-on-signal.js';
import { isStopRequest, StopRequest } from './stop-request.js';

type Setup = (ctx: Context, app: Lifecycle) => unknown;

/**
 * A whole program. `setup` is the lifecycle's first work, under `app.context`. The lifecycle stops on a signal, on
 * PM2's 'shutdown' message, on an uncaught error, when `setup` throws, or when no work is left and the event loop is
 * empty. A second signal ends the grace, and a third exits at once. An unhandled rejection that is only some context's
 * end is an event and stops nothing. Unless `onEvent` is given, it says on stderr what it waits for.
 *
 * Then it flushes stdout and stderr, and exits with:
 * - 1 after a failure; else
 * - 128 + the signal's number (1 without a signal) if work was cancelled or abandoned, or if the stop came from outside
 *   while `setup` still ran, so that an interrupted batch job never reports success; else
 * - `process.exitCode`, or 0.
 */
export async function main(
  setup: (ctx: Context, app: Lifecycle) => unknown,
  options?: LifecycleOptions & SignalOptions,
): Promise<never> {
  const call = 'main(setup, options)';
  checkType(call, 'setup', setup, 'function');
  const settings = toSettings(call, options);
  const signals = checkSignalOptions(call, options);

  let isInSetup = true;
  let wasInterrupted = false;
  let firstSignal: NodeJS.Signals | undefined;
  const isQuiet = options?.onEvent !== undefined;
  const onEvent = (event: LifecycleEvent): unknown => {
    if (event.type === 'stopping') wasInterrupted = isInSetup && isStopRequest(event.cause);
    return isQuiet ? settings.onEvent(event) : say(narrate(event, (failure) => sequence.hasRecorded(failure)));
  };
  const sequence: StopSequence = new StopSequence(background, { ...settings, onEvent });
  const app = new LifecycleHandle(sequence);

  const stopListening = listenForSignals(signals, (request, count) => {
    firstSignal ??= request.signal;
    if (count > 1 && !isQuiet) say(`${String(request)} again: ${count === 2 ? 'no more grace' : 'exiting at once'}`);
    if (count > 2) process.exit(sequence.hasFailed ? 1 : signalCode(firstSignal));
    stopFor(app, request, count);
  });
  // With nobody left to read it, each complaint would raise the next.
  process.stderr.on('error', ignore);
  stopOnMessage(app);
  stopOnUncaught(sequence);
  stopWhenIdle(sequence);
  void runSetup(sequence, app, setup, () => (isInSetup = false));

  const report = await app.stopped;
  stopListening();
  await Promise.allSettled(app[EXIT_HOLDS]);
  await flush(process.stdout, process.stderr);
  return process.exit(exitCode(report, wasInterrupted, firstSignal));
}

function say(text: string): void {
  if (text) process.stderr.write(`stoptree: ${text}\n`);
}

function runSetup(sequence: StopSequence, app: Lifecycle, setup: Setup, onReturn: () => void): Promise<void> {
  const { context } = app;
  const run = async (): Promise<void> => {
    try {
      await setup(context, app);
    } catch (error) {
      if (endedBy(context, error)) return;
      if (context.err) sequence.emit({ type: 'failed', kind: 'other', name: 'setup', error });
      else app.fail('setup', error);
    } finally {
      onReturn();
    }
  };
  return sequence.work.run('setup', run, true);
}

function stopOnMessage(app: Lifecycle): void {
  process.on('message', (message) => {
    if (message === 'shutdown') void app.stop({ cause: new StopRequest('message') });
  });
  // The listener would keep a finished program alive.
  process.channel?.unref();
}

function stopOnUncaught(sequence: StopSequence): void {
  const onRejection = (error: unknown): void => {
    // A client that hangs up must not stop a server.
    const isAnEnd = isContextError(isForeignAbort(error) ? error.cause : error);
    if (isAnEnd) sequence.emit({ type: 'failed', kind: 'other', name: 'unhandled rejection', error });
    else sequence.fail('other', 'unhandled rejection', error);
  };
  process.on('unhandledRejection', onRejection);
  process.on('uncaughtException', (error, origin) => {
    // A failed top-level await comes as a rejection, but only here.
    if (origin === 'unhandledRejection') onRejection(error);
    else sequence.fail('other', 'uncaught exception', error);
  });
}

/** Work that only waits for the stop holds nothing open, so the process is kept alive for it. */
function stopWhenIdle(sequence: StopSequence): void {
  process.on('beforeExit', () => {
    const keepAlive = new Timer(Infinity, ignore);
    // An empty event loop has no traffic for a drain delay to wait out.
    if (sequence.work.isIdle) sequence.stop({ cause: 'no work is left' }, false);
    else sequence.work.onceIdle(() => keepAlive.clear());
  });
}

function exitCode(report: StopReport, wasInterrupted: boolean, signal: NodeJS.Signals | undefined): number | string {
  if (report.failures.length > 0) return 1;
  if (report.clean && !wasInterrupted) return process.exitCode ?? 0;
  return signalCode(signal ?? (isStopRequest(report.cause) ? report.cause.signal : undefined));
}

function signalCode(signal: NodeJS.Signals | undefined): number {
  return signal ? 128 + constants.signals[signal] : 1;
}
