import { checkDuration, checkOptional } from '../../base/arguments.js';
import { KeepAlive, Timer } from '../../base/clock.js';
import { background, checkContext } from '../../context/context.js';
import { seam } from '../../context/seam.js';
import type { CancelContext, Context } from '../../context/types.js';
import { checkKnownOptions } from '../../logging/known-options.js';
import { checkSignalOptions, listenForSignals, type SignalOptions } from './listen.js';

export interface SignalContextOptions extends SignalOptions {
  /** From the first signal until cancellation. Default 0. */
  grace?: number | undefined;
  /** Default `background`. */
  parent?: Context | undefined;
  /** Whether it keeps the process alive. Default: while a `done` promise in its tree is pending. */
  keepAlive?: boolean | undefined;
}

/**
 * The root of a program's tree. The first signal cancels it, with a StopRequest as the cause. With `grace`, the first
 * signal drains it, and it is cancelled when that time runs out or a second signal comes. It never exits the process.
 *
 * It keeps the process alive while a `done` promise in its tree is pending, and for nothing else: `await root.done`
 * waits, and a program that only uses `onDone` ends by itself. `keepAlive` makes that always or never.
 */
export function signalContext(options?: SignalContextOptions): CancelContext {
  const call = 'signalContext(options)';
  checkKnownOptions(call, options, ['signals', 'grace', 'parent', 'keepAlive']);
  const signals = checkSignalOptions(call, options);
  const { grace = 0, parent = background, keepAlive } = options ?? {};
  checkDuration(call, 'grace', grace);
  checkContext(call, parent, 'parent');
  checkOptional(call, 'keepAlive', keepAlive, 'boolean');

  const root = parent.withCancel({ name: 'process' });
  seam(root).hook({ root: { ctx: root } });
  if (root.err) return root;
  const { holdUntilDone } = new KeepAlive();
  if (keepAlive === undefined) seam(root).hook({ awaited: holdUntilDone });
  else if (keepAlive) holdUntilDone(root);

  let graceTimer: Timer | undefined;
  const stopListening = listenForSignals(signals, (request, count) => {
    if (grace === 0 || count > 1) return root.cancel(request);
    graceTimer = new Timer(grace, () => root.cancel(request)).unref();
    root.drain(request);
  });
  root.onDone(() => {
    graceTimer?.clear();
    stopListening();
  });
  return root;
}
