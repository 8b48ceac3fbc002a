import { KeepAlive } from '../base/clock.js';
import { fieldOf } from '../base/failures.js';
import { describe } from '../base/text.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { holdExit } from '../lifecycle/brand.js';
import type { Setup } from '../lifecycle/control.js';
import { DEFAULT_GRACE } from '../lifecycle/settings.js';
import type { InternalEvent } from '../lifecycle/story/events.js';
import { REJECTION } from '../lifecycle/story/trouble.js';
import { judge, type Outcome } from '../work/outcome.js';
import { ClosedStdout } from './closed-stdout.js';
import { describeHttpCalls } from './exit/handles.js';
import { namePlainWork, presumeFileWork } from './exit/unawaited.js';
import { Program } from './program.js';
import { lateSignalsRead } from '../base/signal-waits.js';
import { failReadersOfStdin } from './standard-streams.js';
import { StopRequest } from './triggers/stop-request.js';
import { isEndOfAnyContext, isReleaseOfContext } from './triggers/uncaught.js';

const NAME = 'script';
const NOT_AWAITED = 'Work that nothing awaits was cut short';
const STALLED = 'The task is waiting, and nothing is left that could wake it. To wait for a signal, await ctx.done.';

/** One run of `script`. It stops when its task has returned, and its user knows what a signal or a failure does to work. */
export class ScriptProgram extends Program {
  readonly #keepAlive = new KeepAlive();
  #stdout: ClosedStdout | undefined;
  #isCancellingExpected = false;
  #signal: NodeJS.Signals | undefined;

  override run(task: Setup): Promise<never> {
    this.#stdout = new ClosedStdout(() => this.#onStdoutClosed());
    this.app.context.onDone(() => this.#onCancelled());
    return super.run(async (ctx, app) => {
      try {
        await task(ctx, app);
      } catch (error) {
        // Ctrl-C kills a plain child process too, and this process may learn of that before it hears its own signal.
        if (!this.#signal && signalThatKilled(error)) await lateSignalsRead();
        throw error;
      }
    }, NAME);
  }

  protected override onSetupReturn(): void {
    if (this.app.phase === 'running') presumeFileWork(this.app.context);
    this.control.stopWithoutDelay('the task has ended', Math.max(this.settings.grace, DEFAULT_GRACE));
    super.onSetupReturn();
  }

  /** As under `signalContext`, any pending `done` is a wait for a signal. */
  protected override onAwaited(ctx: Context): void {
    this.#keepAlive.holdUntilDone(ctx);
  }

  /** Node would exit here too, and nobody is there to press Ctrl-C for a script that cron runs. */
  protected override onSetupStalled(): void {
    this.app.fail(NAME, STALLED);
  }

  /** The stop may have begun with the longer grace of a task that has returned. */
  protected override stopFor(cause: StopRequest, count: number): void {
    this.#isCancellingExpected = true;
    // Ctrl-C on `node job.js | less` may end the reader first, and the shell has to hear of the Ctrl-C.
    if (this.#signal === undefined || this.#signal === 'SIGPIPE') this.#signal = cause.signal;
    void this.app.stop({ cause, grace: count === 1 ? this.settings.grace : 0 });
  }

  protected override onEvent(event: InternalEvent): unknown {
    if (event.type === 'failed' && this.#isOnlyTheSignal(event.error)) return undefined;
    if (event.type === 'stopping' && event.isAfterFailure) this.#isCancellingExpected = true;
    return super.onEvent(event);
  }

  /** A promise that nobody awaits is rejected by the end of its context. That is the only sign of its lost work. */
  protected override onUncaught(name: string, error: unknown): void {
    const { context } = this.app;
    if (!isEndOfAnyContext(context, error)) return super.onUncaught(name, error);
    if (this.#isCancellingExpected) return;
    // A client that hangs up or times out must not stop a server, in a script either.
    const isOwnEnd = isReleaseOfContext(error) || (context.err && endedBy(context, error));
    const mayBeOfRequest = this.control.hasHadService && !isOwnEnd;
    if (mayBeOfRequest || (name === REJECTION && this.ignoresRejections)) return super.onUncaught(name, error);
    this.#isCancellingExpected = true;
    this.app.fail(NAME, `${NOT_AWAITED}: ${describe(error)}. Await that work.`);
  }

  /** Each failure was told as it came. */
  protected override tellOutcome(outcome: Outcome): void {
    const { cut, isOutputCut = false } = outcome;
    const facts = { ...outcome, failures: [], unowned: [], released: [], interrupted: undefined };
    if (this.#isCancellingExpected) {
      return super.tellOutcome(judge({ ...facts, cancelled: [] }, { cut, isOutputCut, maybeIdle: [] }));
    }
    // A command or a worker that has its name already would be found a second time among Node's handles.
    const calls = describeHttpCalls();
    const hasNamedWork = outcome.maybeIdle.some((name) => !calls.includes(name));
    const maybeIdle = hasNamedWork ? outcome.maybeIdle : [...calls, ...namePlainWork()];
    const interrupted = outcome.interrupted && `the ${NAME}`;
    super.tellOutcome(judge(facts, { cut, isOutputCut, maybeIdle, interrupted }));
  }

  /** A shell loop has to stop for any signal, also for one that came during the cleanups. */
  protected override get fatalSignal(): NodeJS.Signals | undefined {
    return this.#signal;
  }

  #onCancelled(): void {
    // `Promise.all` rejects with the first worker or command that ends, and the exit would cut the others' last steps.
    this.control.awaitCancelledCalls();
    if (this.#isCancellingExpected) failReadersOfStdin(this.app.context.err!);
  }

  #onStdoutClosed(): void {
    holdExit(this.app, lateSignalsRead());
    this.stopFor(new StopRequest('signal', 'SIGPIPE'), 1);
  }

  #isOnlyTheSignal(error: unknown): boolean {
    if (this.#signal !== undefined && signalThatKilled(error) === this.#signal) return true;
    return this.#stdout?.explains(error) ?? false;
  }
}

/** The errors of `runProcess`, of node:child_process and of execa all have this field. */
function signalThatKilled(error: unknown): string | undefined {
  const signal = fieldOf(error, 'signal');
  return typeof signal === 'string' ? signal : undefined;
}
