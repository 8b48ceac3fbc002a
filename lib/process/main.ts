import { checkOptional, checkType, refuse } from '../base/arguments.js';
import type { Context } from '../context/types.js';
import type { Lifecycle, LifecycleOptions } from '../lifecycle/contract.js';
import { checkLifecycleOptions, DEFAULT_GRACE, warnOfUnknownOptions } from '../lifecycle/settings.js';
import { Teller } from '../lifecycle/story/teller.js';
import { setDefaultSink } from '../logging/log.js';
import { tellOfRuntime } from '../logging/other-runtimes.js';
import { createSink } from '../logging/sink.js';
import { startTracing } from '../trace/start.js';
import { defaultLog, isTraceAskedFor } from './environment.js';
import { TRACE_HINT } from './messages.js';
import { Program, type ProgramOptions } from './program.js';
import { checkSignalOptions, FALLBACK_SIGNALS, type SignalOptions } from './signals/listen.js';
import { printOnStderr, toStderr, toStderrInLines } from './standard-streams.js';
import { awaitableAtTopLevel } from './top-level-await.js';

export interface MainOptions extends LifecycleOptions, SignalOptions {
  /**
   * After a stop that a signal began, die of that signal once the cleanups, the flush and the 'exit' listeners
   * are over, so that a calling shell loop stops too. Default false, and true for `script`.
   *
   * On Windows and as PID 1 a process cannot kill itself so, and exits with its code instead.
   */
  reraise?: boolean | undefined;
  /**
   * Record where work is suspended and where contexts are derived, for snapshots and the story of a stop. It slows
   * every `await`. Default: whether STOPTREE_TRACE is 1.
   *
   * An HTTP call is shown by its method and origin only, since a path may hold a secret. While it is off it costs
   * nothing.
   */
  trace?: boolean | undefined;
  /**
   * With 'warn', an unhandled rejection is logged and the program goes on, with its exit code unchanged. Next.js needs
   * that, since it leaves rejections unhandled on purpose. An uncaught exception still stops it. Default 'stop'.
   */
  unhandledRejections?: 'stop' | 'warn' | undefined;
}

/**
 * A whole program. `setup` is the lifecycle's first work, under `app.context`. Work that it starts and does not await
 * belongs in `app.service`, `app.session` or a `step`, or a stop will not wait for it.
 *
 * The lifecycle stops on a signal, on PM2's 'shutdown' message, when a cluster worker is disconnected, on an uncaught
 * error, when `setup` throws, or when no work is left and the event loop is empty. A second signal ends the grace, and
 * a third exits at once. An uncaught error that is only some context's end is an event and stops nothing. It tells
 * the story of the stop to `log`, or else on stderr unless `onEvent` is given, and waits up to a second in all for the
 * promises that those two return.
 *
 * An IPC channel does not count as work. So give what depends on one to `app.service`: listening for messages, or a
 * server in a cluster worker.
 *
 * Then it flushes its output, and exits with:
 * - 1 after a failure; else
 * - 128 + the signal's number (1 without a signal) if work was cancelled or abandoned, if the exit cuts output, work in
 *   hand or an unanswered request, wherever it was started, or if the stop came from outside while `setup` still ran or while a program without services read
 *   piped input, so that an interrupted job never reports success; else
 * - `process.exitCode`, or 0.
 *
 * On Bun and Deno, keep an `await` of it at the top level out of a `try`: it is rejected there once a job's work is done.
 *
 * Signals and messages:
 * - SIGHUP and SIGUSR2 never count as a second signal. With the `signals` option, they stop the program only if it
 *   lists them.
 * - The program's own 'message' listeners get PM2's message too. Messages that come before the first listener are kept
 *   for it.
 * - A cluster worker whose primary dies stops in order, where Node alone would exit at once. After
 *   `worker.disconnect()`, one with services stops them and exits with 0, and one without finishes what it is doing.
 *   Neither has a drain delay.
 * - Ctrl-C on `producer | node job.js` also ends the producer, so a signal within 50 ms of the input's end counts as an
 *   interruption.
 *
 * Errors:
 * - A listener of your own for unhandled rejections does not keep one from stopping the program. Node's
 *   `--unhandled-rejections=warn`, `warn-with-error-code` and `none` do.
 * - Ctrl-C on `node app.js | pretty` also ends the reader, so during a stop from outside a broken stdout is no failure.
 *   A failed write to stderr never is one.
 *
 * The end:
 * - Work that a 'beforeExit' listener starts runs before the stop.
 * - If the event loop is empty while `setup` waits for anything but the stop or a message, it warns, and stays until a
 *   signal comes.
 * - The flush includes output that is still in a worker thread or in a piped stream, and messages to a parent process.
 * - A failure, cut output or new work after the report still changes the exit code, and a corrected last line follows.
 * - A call of node:http, or of `fetch` once that has connected, or a named context that was never released, is named in
 *   the last line as possibly idle. A loop with nothing in hand is no reason for an unclean stop, and neither is an
 *   `unref()`ed server that no serve function runs.
 * - On Node 20 and early releases of 22, the requests of an unserved HTTP/2 server count as possibly idle on a
 *   connection that was handed to it, as by gRPC's connection injector.
 */
export function main(setup: (ctx: Context, app: Lifecycle) => unknown, options?: MainOptions): Promise<never> {
  const kind = {
    call: 'main(setup, options)',
    parameter: 'setup',
    grace: DEFAULT_GRACE,
    reraise: false,
    isQuiet: false,
  };
  let program: Program | undefined;
  // A bad argument rejects the promise, and is not thrown.
  const run = new Promise<never>((resolve) => {
    program = new Program(prepareProgram(kind, setup, options));
    resolve(program.run(setup));
  });
  return awaitableAtTopLevel(run, () => program?.progress ?? 'lasting');
}

/** What `main` and `script` prepare differently. `grace` and `reraise` are the defaults of those options. */
interface Kind {
  readonly call: string;
  readonly parameter: string;
  readonly grace: number;
  readonly reraise: boolean;
  readonly isQuiet: boolean;
}

/** @internal Checks the arguments, and sets up the log and the tracer. */
export function prepareProgram(kind: Kind, setup: unknown, options: MainOptions | undefined): ProgramOptions {
  const { call } = kind;
  checkType(call, kind.parameter, setup, 'function');
  const settings = checkLifecycleOptions(call, options, kind.grace);
  const signals = checkSignalOptions(call, options);
  checkOptional(call, 'reraise', options?.reraise, 'boolean');
  checkOptional(call, 'trace', options?.trace, 'boolean');
  const { unhandledRejections = 'stop' } = options ?? {};
  if (unhandledRejections !== 'stop' && unhandledRejections !== 'warn') {
    refuse(call, "unhandledRejections must be 'stop' or 'warn'", unhandledRejections);
  }

  const log = options?.log ?? defaultLog();
  const tracing = (options?.trace ?? isTraceAskedFor()) ? startTracing() : undefined;
  const sink = log && createSink(log, printOnStderr);
  const hint = tracing ? undefined : TRACE_HINT;
  const story = { hint, isQuiet: kind.isQuiet };
  const fallback = kind.isQuiet ? toStderrInLines : toStderr;
  const teller = new Teller({ onEvent: options?.onEvent, log: sink, fallback, byDefault: 'story', story });
  if (sink) setDefaultSink(teller.say);
  warnOfUnknownOptions(call, options, ['signals', 'reraise', 'trace', 'unhandledRejections']);

  // A script's user is not its author, and can do nothing about the runtime.
  if (!kind.isQuiet) tellOfRuntime(undefined, toStderr);

  const fallbackSignals = options?.signals ? [] : FALLBACK_SIGNALS;
  const reraise = options?.reraise ?? kind.reraise;
  return { settings, signals, fallbackSignals, reraise, unhandledRejections, tracing, teller };
}
