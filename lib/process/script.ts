import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { holdExit } from '../lifecycle/brand.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import type { Setup } from '../lifecycle/control.js';
import { DEFAULT_GRACE } from '../lifecycle/settings.js';
import type { InternalEvent } from '../lifecycle/story/events.js';
import { judge, type Outcome } from '../work/outcome.js';
import { ClosedStdout } from './closed-stdout.js';
import { type MainOptions, prepareProgram } from './main.js';
import { Program } from './program.js';
import { lateSignalsRead } from './signals/waits.js';
import { StopRequest } from './triggers/stop-request.js';

/**
 * A command-line program: `main` for work that has an end. It prints nothing of its own when all goes well.
 *
 * - When `task` returns, the lifecycle stops. What is left running, such as a `detach`, gets 7 s, or `grace` if that is
 *   more. Then the cleanups run, the output is flushed, and it exits with `process.exitCode` or 0.
 * - When `task` or anything else fails, it prints the error once, cancels the rest as a signal would, and exits with 1.
 * - SIGINT, SIGTERM or SIGHUP cancels the context at once, or after `grace`, which defaults to 0 here. When the task has
 *   unwound and the cleanups have run, the process dies of that signal. Only what would not stop is reported. With
 *   `reraise: false`, it exits with a code as `main` does.
 * - A closed pipe on stdout, as under `| head`, counts as the signal SIGPIPE.
 */
export async function script(task: (ctx: Context, app: Lifecycle) => unknown, options?: MainOptions): Promise<never> {
  const kind = { call: 'script(task, options)', parameter: 'task', grace: 0, reraise: true, isQuiet: true };
  return new Script(prepareProgram(kind, task, options)).run(task, 'script');
}

const NOT_AWAITED = 'The task returned before all that it had started, which was then cancelled. Await that work.';

/** A program that stops when its task has returned, and whose user knows what a signal or a failure does to the work. */
class Script extends Program {
  #stdout: ClosedStdout | undefined;
  #hasReturned = false;
  #isCancellingExpected = false;
  #signal: NodeJS.Signals | undefined;

  override run(task: Setup, name: string): Promise<never> {
    this.#stdout = new ClosedStdout(() => this.#onStdoutClosed());
    // `Promise.all` rejects with the first worker or command that ends, and the exit would cut the others' last steps.
    this.app.context.onDone(() => this.control.awaitCancelledCalls());
    return super.run(task, name);
  }

  protected override onSetupReturn(): void {
    this.#hasReturned = true;
    this.control.stopWithoutDelay('the task has ended', Math.max(this.settings.grace, DEFAULT_GRACE));
    super.onSetupReturn();
  }

  /** The stop may have begun with the longer grace of a task that has returned. */
  protected override stopFor(cause: StopRequest, count: number): void {
    this.#isCancellingExpected = true;
    // Ctrl-C on `node job.js | less` may end the reader first, and the shell has to hear of the Ctrl-C.
    if (this.#signal === undefined || this.#signal === 'SIGPIPE') this.#signal = cause.signal;
    void this.app.stop({ cause, grace: count === 1 ? this.settings.grace : 0 });
  }

  protected override onEvent(event: InternalEvent): unknown {
    if (event.type === 'failed' && this.#stdout?.explains(event.error)) return undefined;
    if (event.type === 'stopping' && event.isAfterFailure) this.#isCancellingExpected = true;
    return super.onEvent(event);
  }

  /** A promise that nobody awaits is rejected by the cancellation. After a success, that is the only sign of lost work. */
  protected override onUncaught(name: string, error: unknown): void {
    const { context } = this.app;
    const isEnd = endedBy(context, error);
    if (isEnd && this.#isCancellingExpected) return;
    if (!isEnd || !context.err || !this.#hasReturned) return super.onUncaught(name, error);
    this.#isCancellingExpected = true;
    this.app.fail('script', NOT_AWAITED);
  }

  /** Each failure was told as it came. */
  protected override tellOutcome(outcome: Outcome): void {
    const { cut, isOutputCut = false, interrupted, maybeIdle } = outcome;
    const facts = { ...outcome, failures: [], unowned: [], released: [] };
    super.tellOutcome(
      this.#isCancellingExpected
        ? judge({ ...facts, cancelled: [] }, { cut, isOutputCut, maybeIdle: [], interrupted: undefined })
        : judge(facts, { cut, isOutputCut, maybeIdle, interrupted: interrupted && 'the script' }),
    );
  }

  /** A shell loop has to stop for any signal, also for one that came during the cleanups. */
  protected override get fatalSignal(): NodeJS.Signals | undefined {
    return this.#signal;
  }

  #onStdoutClosed(): void {
    holdExit(this.app, lateSignalsRead());
    this.stopFor(new StopRequest('signal', 'SIGPIPE'), 1);
  }
}
