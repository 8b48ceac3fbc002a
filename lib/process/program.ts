import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { Timer } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import { turns } from '../base/turns.js';
import { background } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { holdExit } from '../lifecycle/brand.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import { LifecycleControl, type Setup } from '../lifecycle/control.js';
import type { Settings } from '../lifecycle/settings.js';
import type { InternalEvent } from '../lifecycle/story/events.js';
import type { Teller } from '../lifecycle/story/teller.js';
import { EXCEPTION, REJECTION } from '../lifecycle/story/trouble.js';
import { listenForDisconnect } from '../node-internals/cluster.js';
import type { Tracing } from '../trace/start.js';
import type { Outcome } from '../work/outcome.js';
import { callerOfExit, chosenExitCode, closeDeadTerminalAtExit, exit, letSignalsKillAtExit } from './exit/exit.js';
import { Interruption } from './exit/interruption.js';
import { findLeftovers } from './exit/leftovers.js';
import { OpenServers } from './exit/open-servers.js';
import { collectPipedOutput } from './exit/piped-output.js';
import { Threads, warnOfBlockedThreads, warnOfBusyPool } from './exit/threads.js';
import { rejectionLine, signalLine, type Warn, warningLine } from './messages.js';
import { listenAsFallback, listenForSignals } from './signals/listen.js';
import { stopFor } from './signals/stop-on-signal.js';
import { lateSignalsRead } from '../base/signal-waits.js';
import { flushStandardStreams, ignoreErrorsOf, isStderrError, isStdoutReaderGone } from './standard-streams.js';
import { isRelease, type Progress } from './top-level-await.js';
import { listenForEmptyLoop } from './triggers/empty-loop.js';
import { flushMessages, isWaitingForParent, listenForShutdownMessage } from './triggers/ipc.js';
import { isStopRequest, StopRequest } from './triggers/stop-request.js';
import { hasOtherRejectionListener, isEndOfAnyContext, listenForUncaught } from './triggers/uncaught.js';

export interface ProgramOptions {
  readonly settings: Settings;
  readonly signals: readonly NodeJS.Signals[];
  readonly fallbackSignals: readonly NodeJS.Signals[];
  readonly reraise: boolean;
  readonly unhandledRejections: 'stop' | 'warn';
  readonly tracing: Tracing | undefined;
  readonly teller: Teller;
}

/** An HTTP/2 answer takes a turn for each of its headers, data and trailers. */
const TURNS_TO_SEND_ANSWER = 3;

/** From the best to the worst. */
const VERDICTS = ['clean', 'incomplete', 'failed'];

/** One run of `main`: what each event of the process means for the lifecycle, and how the process then ends. */
export class Program {
  protected readonly settings: Settings;
  readonly #options: ProgramOptions;
  readonly #teller: Teller;
  readonly #warn: Warn = (warning) => this.#teller.say(warningLine(warning));
  protected readonly control: LifecycleControl;
  protected readonly app: Lifecycle;
  readonly #interruption = new Interruption(() => this.control.hasHadService);
  readonly #threads = new Threads();
  readonly #servers = new OpenServers();
  /** What the last line has said. */
  #told: Outcome | undefined;
  #hasUncleanReport = false;
  #isOutputCut = false;
  #wasAskedToStop = false;
  #isStopAwaited = false;
  #isExiting = false;
  #firstSignal: NodeJS.Signals | undefined;
  #didSignalBeginStop = false;
  #afterSetup: (() => void) | undefined;

  constructor(options: ProgramOptions) {
    this.settings = options.settings;
    this.#options = options;
    this.#teller = options.teller;
    const root = background.withCancel();
    seam(root).hook({ awaited: (ctx) => this.onAwaited(ctx), derived: options.tracing?.noteDerived });
    this.control = new LifecycleControl(root, this.settings, (event) => this.onEvent(event), {
      letWorkSettle: () => this.#letWorkSettle(),
      findExitFacts: () => this.#findLeftovers(),
    });
    this.app = this.control.app;
  }

  get progress(): Progress {
    if (this.control.hasHadService || this.app.phase !== 'running') return 'lasting';
    return this.control.isIdle ? 'idle' : 'working';
  }

  /** `name` is what a report calls `setup`. */
  async run(setup: Setup, name = 'setup'): Promise<never> {
    const app = this.app;
    this.#listenForSignals();
    closeDeadTerminalAtExit();
    process.on('exit', (code) => this.#onExit(code));
    listenForShutdownMessage(() => void app.stop({ cause: new StopRequest('message') }));
    listenForDisconnect({
      byPrimary: () => this.#stopIfServing(() => this.#stopFromOutside('the primary disconnected this worker')),
      byWorker: () => this.#stopIfServing(() => this.control.stopWithoutDelay('this worker disconnected')),
      lost: () => this.#stopFromOutside('the channel to the primary closed'),
    });
    listenForUncaught((kind, error) => isRelease(error) || this.onUncaught(kind, error));
    listenForEmptyLoop(() => this.#onEmptyLoop());
    this.control.runSetup(setup, name, () => this.onSetupReturn());

    const { abandoned } = await app.stopped;
    await this.#collectOutput();
    // A pool's idle threads wait in Atomics.wait and look busy too, so threads are suspect only if work was abandoned.
    await warnOfBlockedThreads(abandoned.length > 0 ? this.#threads.live : [], this.#warn);
    // The last line takes time to leave, in which more work may begin or something may fail. Then it is said again.
    while (this.#tellOutcomeIfWorse()) {
      await this.#teller.settled();
      await Promise.all([flushStandardStreams(), flushMessages()]);
    }
    return this.#exit(this.#told!.verdict);
  }

  protected onEvent(event: InternalEvent): unknown {
    if (event.type === 'stopping') this.#onStopping(event.cause);
    if (event.type === 'stopped') this.#hasUncleanReport = !event.outcome.report.clean;
    return this.#teller.tell(event);
  }

  protected stopFor(request: StopRequest, count: number): void {
    stopFor(this.app, request, count);
  }

  protected tellOutcome(outcome: Outcome): void {
    this.#teller.tellOutcome(outcome);
  }

  protected get ignoresRejections(): boolean {
    return this.#options.unhandledRejections === 'warn';
  }

  /** The signal for `reraise`. */
  protected get fatalSignal(): NodeJS.Signals | undefined {
    return this.#didSignalBeginStop ? this.#firstSignal : undefined;
  }

  /** The handlers stay until the exit, because the SIGTERM that follows a preStop hook comes during the last flush. */
  #listenForSignals(): void {
    const { signals, fallbackSignals } = this.#options;
    const fallbacks = fallbackSignals.map((signal) => listenAsFallback(signal, () => this.#onFallbackSignal(signal)));
    letSignalsKillAtExit([...signals, ...fallbackSignals], () => fallbacks.forEach((stop) => stop()));
    listenForSignals(signals, (request, count) => this.#onSignal(request, count));
  }

  #onSignal(request: StopRequest, count: number): void {
    this.#noteSignal(request.signal);
    const { narrator } = this.#teller;
    const line = narrator && signalLine({ request, count }, narrator);
    if (line) narrator.say(line);
    if (count > 2) {
      warnOfBusyPool(this.#warn);
      this.#exit(this.control.hasFailed ? 'failed' : 'incomplete');
    }
    this.stopFor(request, count);
  }

  /** These are not counted: a closing terminal or systemd sends SIGHUP on top of another signal, and means no haste. */
  #onFallbackSignal(signal: NodeJS.Signals): void {
    this.#noteSignal(signal);
    this.stopFor(new StopRequest('signal', signal), 1);
  }

  #noteSignal(signal: NodeJS.Signals | undefined): void {
    this.#firstSignal ??= signal;
    if (this.#wasAskedToStop) return;
    this.#wasAskedToStop = true;
    this.#interruption.noteSignal();
    // A job whose input this signal cut short may have begun the stop itself.
    if (this.#interruption.interrupted) this.#didSignalBeginStop = true;
  }

  #onStopping(cause: unknown): void {
    if (isStopRequest(cause)) {
      this.#wasAskedToStop = true;
      this.#firstSignal = cause.signal;
      this.#didSignalBeginStop = cause.signal !== undefined;
    }
    if (this.#wasAskedToStop) this.#interruption.noteRequest();
    else this.#interruption.noteOwnStop();
  }

  #stopFromOutside(cause: string): void {
    this.#wasAskedToStop = true;
    this.control.stopWithoutDelay(cause);
  }

  /** Node lets a disconnected worker finish what it is doing, so only services, which never finish, need a stop. */
  #stopIfServing(stop: () => void): void {
    if (this.control.hasHadService) stop();
    else if (this.#interruption.isSetupRunning) this.#afterSetup = () => this.#stopIfServing(stop);
  }

  protected onSetupReturn(): void {
    if (this.app.phase !== 'running') this.#interruption.noteSetupReturn('stopping');
    else this.#interruption.noteSetupReturn(this.control.isIdle ? 'idle' : 'working');
    this.#afterSetup?.();
  }

  protected onUncaught(name: string, error: unknown): void {
    if (isEndOfAnyContext(this.app.context, error)) this.control.mention(name, error);
    // With nobody left to read stderr, each complaint about that would raise the next.
    else if (isStderrError(error)) ignoreErrorsOf(process.stderr);
    else if (isStdoutReaderGone(error)) holdExit(this.app, this.#onStdoutReaderGone(error));
    else if (name === REJECTION) this.#onRejection(error);
    else this.app.fail(name, error);
  }

  #onRejection(error: unknown): void {
    if (this.ignoresRejections) return this.#teller.say(rejectionLine(error));
    if (this.app.phase === 'running' && hasOtherRejectionListener()) this.#warn({ type: 'rejection-heard' });
    this.app.fail(REJECTION, error);
  }

  /** Ctrl-C on `node app.js | pretty` ends the reader too, and a write can fail before the signal is seen. */
  async #onStdoutReaderGone(error: unknown): Promise<void> {
    ignoreErrorsOf(process.stdout);
    if (!this.#wasAskedToStop) await lateSignalsRead();
    if (!this.#wasAskedToStop) this.app.fail(EXCEPTION, error);
  }

  protected onAwaited(ctx: Context): void {
    const { context } = this.app;
    if (ctx === context || ctx === context.untilDrain) this.#isStopAwaited = true;
  }

  /** Work that only waits for the stop holds nothing open, so the process is kept alive for it. */
  #onEmptyLoop(): void {
    const keepAlive = new Timer(Infinity, ignore);
    if (this.control.isIdle) return this.control.stopWithoutDelay('no work is left');
    this.control.onIdle(() => keepAlive.clear());
    const isStalled = this.#interruption.isSetupRunning && !this.#isStopAwaited && !isWaitingForParent();
    if (isStalled) this.onSetupStalled();
  }

  protected onSetupStalled(): void {
    this.#warn({ type: 'setup-stalled' });
  }

  async #collectOutput(): Promise<void> {
    // A whole stop can pass in microtasks, and Node reports an unhandled rejection only after those.
    await setImmediate();
    if (!this.#wasAskedToStop) await this.#interruption.decided();
    await this.control.exitHoldsReleased();
    await this.#teller.settled();
    const isStdoutWhole = await collectPipedOutput('stdout', this.#threads, this.#warn);
    const isStderrWhole = await collectPipedOutput('stderr', this.#threads, this.#warn);
    this.#isOutputCut = !isStdoutWhole || !isStderrWhole;
  }

  /** The exit waits for a logger's promise and lets an ended answer leave, so the report must not call those cut. */
  #letWorkSettle(): Promise<void> | undefined {
    if (this.#findLeftovers().cut.length === 0) return undefined;
    return turns(TURNS_TO_SEND_ANSWER).then(() => this.#teller.settled());
  }

  #findLeftovers(): ReturnType<typeof findLeftovers> {
    return findLeftovers(this.#servers.list(), this.control.stopBeganAt);
  }

  /** Says the last line, unless one that is as bad has been said. It tells whether it did. */
  #tellOutcomeIfWorse(): boolean {
    const { warnings, ...leftovers } = this.#findLeftovers();
    const outcome = this.control.judge({
      ...leftovers,
      hasLateFailure: this.control.hasFailed,
      isOutputCut: this.#isOutputCut,
      interrupted: this.#interruption.interrupted,
    });
    if (this.#told && VERDICTS.indexOf(outcome.verdict) <= VERDICTS.indexOf(this.#told.verdict)) return false;
    this.#told = outcome;
    for (const warning of warnings) this.#warn(warning);
    this.tellOutcome(outcome);
    return true;
  }

  #onExit(code: number): void {
    const cleanups = this.#isExiting ? [] : this.control.pendingCleanups;
    if (cleanups.length > 0) this.#warn({ type: 'early-exit', code, at: callerOfExit(), cleanups });
    // An exit between the report and the last line must not swallow the trouble in that report.
    if (this.#hasUncleanReport && !this.#told) this.#tellOutcomeIfWorse();
  }

  #exit(verdict: Outcome['verdict']): never {
    this.#isExiting = true;
    const first = this.#firstSignal;
    const codes = { clean: chosenExitCode(), incomplete: first ? 128 + constants.signals[first] : 1, failed: 1 };
    return exit(codes[verdict], this.#options.reraise ? this.fatalSignal : undefined, this.#warn);
  }
}
