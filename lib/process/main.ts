import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { checkType } from '../context/arguments.js';
import { Timer } from '../context/clock.js';
import { background } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { EXIT_HOLDS } from '../lifecycle/brand.js';
import { LifecycleHandle, toSettings } from '../lifecycle/lifecycle.js';
import { StopSequence } from '../lifecycle/stop-sequence.js';
import type { Lifecycle, LifecycleEvent, LifecycleOptions } from '../lifecycle/types.js';
import { flush } from '../tasks/flush.js';
import { ignore } from '../tasks/task.js';
import { Narrator } from './narrator.js';
import { checkSignalOptions, listenForSignals, type SignalOptions } from './signals.js';
import { stopFor } from './stop-on-signal.js';
import { isStopRequest, StopRequest } from './stop-request.js';
import { stopOnUncaught } from './uncaught.js';

type Setup = (ctx: Context, app: Lifecycle) => unknown;

/**
 * A whole program. `setup` is the lifecycle's first work, under `app.context`. Work that it starts and does not await belongs in
 * `app.service` or `app.session`, or a stop will not wait for it.
 *
 * The lifecycle stops on a signal, on
 * PM2's 'shutdown' message, on an uncaught error, when `setup` throws, or when no work is left and the event loop is
 * empty. A second signal ends the grace, and a third exits at once. An unhandled rejection that is only some context's
 * end is an event and stops nothing. Unless `onEvent` is given, it says on stderr what it waits for.
 *
 * An IPC channel does not count as work. So give what depends on one to `app.service`: listening for messages, or a
 * server in a cluster worker.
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
  const settings = toSettings(call, options, ['signals']);
  const signals = checkSignalOptions(call, options);

  let isInSetup = true;
  let wasInterrupted = false;
  let firstSignal: NodeJS.Signals | undefined;
  const onEvent = (event: LifecycleEvent): unknown => {
    if (event.type === 'stopping' && isStopRequest(event.cause)) {
      wasInterrupted = isInSetup;
      firstSignal = event.cause.signal;
    }
    return narrator ? narrator.tell(event, wasInterrupted) : settings.onEvent(event);
  };
  const sequence = new StopSequence(background, { ...settings, onEvent });
  const narrator: Narrator | undefined = options?.onEvent ? undefined : new Narrator(sequence);
  const app = new LifecycleHandle(sequence);

  // To the very exit: the SIGTERM that follows a preStop hook comes while the output is being flushed.
  listenForSignals(signals, (request, count) => {
    firstSignal ??= request.signal;
    narrator?.tellSignal(request, count);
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
  const stopCode = report.clean && !wasInterrupted ? undefined : signalCode(firstSignal);
  // A whole stop can pass in microtasks, and Node reports an unhandled rejection only after those.
  await Promise.allSettled([setImmediate(), ...app[EXIT_HOLDS]]);
  await flush(process.stdout, process.stderr);
  process.exit(sequence.hasFailed ? 1 : (stopCode ?? process.exitCode ?? 0));
}

function runSetup(sequence: StopSequence, app: Lifecycle, setup: Setup, onReturn: () => void): Promise<void> {
  const { context } = app;
  const run = async (piece: Context): Promise<void> => {
    try {
      await setup(context, app);
    } catch (error) {
      if (endedBy(context, error)) return;
      sequence.work.dismiss(piece);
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

/** Work that only waits for the stop holds nothing open, so the process is kept alive for it. */
function stopWhenIdle(sequence: StopSequence): void {
  process.on('beforeExit', () => {
    const keepAlive = new Timer(Infinity, ignore);
    // An empty event loop has no traffic for a drain delay to wait out.
    if (sequence.work.isIdle) sequence.stop({ cause: 'no work is left' }, false);
    else sequence.work.onceIdle(() => keepAlive.clear());
  });
}

function signalCode(signal: NodeJS.Signals | undefined): number {
  return signal ? 128 + constants.signals[signal] : 1;
}
