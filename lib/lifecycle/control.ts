import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { type ExitFacts, judge, type Outcome } from '../work/outcome.js';
import { EXIT_HOLDS } from './brand.js';
import type { Lifecycle } from './contract.js';
import { LifecycleHandle } from './lifecycle.js';
import type { Settings } from './settings.js';
import { type EndingProcess, StopSequence } from './stop-sequence.js';
import type { InternalEvent } from './story/events.js';

export type Setup = (ctx: Context, app: Lifecycle) => unknown;

/** A lifecycle together with all that `main` needs of it beyond the public interface. */
export class LifecycleControl {
  readonly #sequence: StopSequence;
  readonly #app: LifecycleHandle;

  constructor(parent: Context, settings: Settings, onEvent: (event: InternalEvent) => unknown, process: EndingProcess) {
    this.#sequence = new StopSequence(parent, settings, onEvent);
    this.#sequence.endProcessWithStop(process);
    this.#app = new LifecycleHandle(this.#sequence);
  }

  get app(): Lifecycle {
    return this.#app;
  }

  /** Also by a failure that came too late for the report. */
  get hasFailed(): boolean {
    return this.#sequence.hasFailed;
  }

  /** On the monotonic clock. */
  get stopBeganAt(): number {
    return this.#sequence.beganAt;
  }

  get hasHadService(): boolean {
    return this.#sequence.work.hasHadService;
  }

  /** Whether a stop would have nothing to wait for. */
  get isIdle(): boolean {
    return this.#sequence.work.group.isIdle;
  }

  /** The names of the cleanups that are running or have yet to run. */
  get pendingCleanups(): string[] {
    return this.#sequence.cleanups.pending;
  }

  /** Calls `listener` whenever the last of the work ends, in place of any earlier one. */
  onIdle(listener: () => void): void {
    this.#sequence.onIdle = listener;
  }

  /** Judges the stop again, with what has become known since its report. */
  judge(exit: ExitFacts): Outcome {
    return judge(this.#sequence.facts(), exit);
  }

  /** Runs `setup` as the first work, under the lifecycle's own context. `onReturn` is called once it is no longer work. */
  runSetup(setup: Setup, name: string, onReturn: () => void): void {
    const { context, work } = this.#sequence;
    void work.run('setup', name, async (_ctx, dismiss) => {
      try {
        await setup(context, this.#app);
      } catch (error) {
        if (endedBy(context, error)) return;
        dismiss();
        if (context.err) this.mention(name, error);
        else this.#app.fail(name, error);
      } finally {
        dismiss();
        onReturn();
      }
    });
  }

  /** For when no more traffic can come, so that a drain delay has nothing to wait out. */
  stopWithoutDelay(cause: unknown, grace?: number): void {
    this.#sequence.stopWithoutDelay({ cause, grace });
  }

  /** Gives the workers, commands and gRPC calls that have been cancelled the time to unwind that other work has. */
  awaitCancelledCalls(): void {
    for (const entry of this.#sequence.work.group.allBelow()) {
      if (entry.kind === 'call' && entry.isCancelled) entry.noteDrain();
    }
  }

  /** Tells of an error that neither fails nor stops the lifecycle. */
  mention(name: string, error: unknown): void {
    this.#sequence.mention('other', name, error);
  }

  /** Resolves when all that has to finish between the stop and the exit has, such as the answer to /shutdown. */
  exitHoldsReleased(): Promise<void> {
    return this.#app[EXIT_HOLDS].group.whenIdle();
  }
}
