import { setTimeout } from 'node:timers';
import { counted, printable } from '../../base/text.js';
import { checkLifecycle } from '../../lifecycle/brand.js';
import type { Lifecycle } from '../../lifecycle/contract.js';
import { checkKnownOptions } from '../../logging/known-options.js';
import { warning } from '../../logging/line.js';
import { log } from '../../logging/log.js';
import { startTracing, type Tracing } from '../../trace/start.js';
import { describeHolders } from '../exit/handles.js';
import { isTraceAskedFor } from '../environment.js';
import { toStderr } from '../standard-streams.js';
import type { StopRequest } from '../triggers/stop-request.js';
import { checkSignalOptions, listenForSignals, type SignalOptions } from './listen.js';

export type StopOnSignalOptions = SignalOptions;

const NAME_HOLDERS_AFTER = 1000;
const MOST_HOLDERS = 10;

/**
 * The first signal stops `app`, and a second ends its grace. It neither exits the process nor keeps it alive. If the
 * process is still running a second after the report, one line says what holds it.
 *
 * With STOPTREE_TRACE=1 that line says where each was made, for what was made after this call.
 */
export function stopOnSignal(app: Lifecycle, options?: StopOnSignalOptions): void {
  const call = 'stopOnSignal(app, options)';
  checkLifecycle(call, app);
  checkKnownOptions(call, options, ['signals'], app.context);
  const signals = checkSignalOptions(call, options);
  const stopListening = listenForSignals(signals, (request, count) => stopFor(app, request, count));
  const tracing = isTraceAskedFor() ? startTracing() : undefined;
  void app.stopped.then(() => {
    stopListening();
    setTimeout(() => nameHolders(app, tracing), NAME_HOLDERS_AFTER).unref();
  });
}

/** @internal */
export function stopFor(app: Lifecycle, cause: StopRequest, count: number): void {
  void app.stop(count === 1 ? { cause } : { cause, grace: 0 });
}

function nameHolders(app: Lifecycle, tracing: Tracing | undefined): void {
  const shorten = (texts: string[]): string[] => counted(texts.map(printable)).slice(0, MOST_HOLDERS);
  const holders = shorten(describeHolders());
  if (holders.length === 0) return;
  const places = shorten(tracing?.holders().map(({ type, at }) => `${type} at ${at}`) ?? []);
  const sentences = [`still running a second after the stop, held by ${holders.join(', ')}`];
  if (!tracing) sentences.push('To see where each was made, run with STOPTREE_TRACE=1');
  if (places.length > 0) sentences.push(`Made here: ${places.join(', ')}`);
  // Not to the console, since Jest fails a run that uses it after the tests are over.
  log(warning('still-running', sentences.join('. '), { holders, places }), app.context, toStderr);
}
