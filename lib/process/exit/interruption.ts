import { isObject } from '../../base/arguments.js';
import { Timer } from '../../base/clock.js';
import { ignore } from '../../base/failures.js';
import { lateSignalsRead, signalsRead } from '../../base/signal-waits.js';
import { activeHandles } from '../../node-internals/process.js';
import { isPiped } from '../standard-streams.js';

/** Node's names for what keeps a program going: a timer, a socket, a watcher or a child process. */
const LASTING_RESOURCE = /^(Timeout|TCP|UDP|FSEvent|StatWatcher|Process)/;

export type Job = 'setup' | 'the work on its input';

/**
 * Decides whether a stop interrupted a job. A job is `setup`, or a filter: a program without services that works
 * through piped input in sessions or callbacks.
 *
 * Ctrl-C on `producer | node job.js` ends the producer too. The job can see the end of its input and finish before it
 * sees the signal, so a signal that comes just after a job has finished counts as well.
 */
export class Interruption {
  readonly #hasHadService: () => boolean;
  /** Each job stays here until a signal that ended its input would have come. */
  readonly #justFinished = new Map<Job, Promise<unknown>>();
  #interrupted: Job | undefined;
  #isSetupRunning = true;
  /** Pending until the signals that were sent while a job ran in `setup` have been read. */
  #unreadSignals: Promise<unknown> | undefined;

  constructor(hasHadService: () => boolean) {
    this.#hasHadService = hasHadService;
  }

  get interrupted(): Job | undefined {
    return this.#interrupted;
  }

  get isSetupRunning(): boolean {
    return this.#isSetupRunning;
  }

  /** `lifecycle` is 'idle' if it has no other work. A setup that leaves anything running has started a server. */
  noteSetupReturn(lifecycle: 'stopping' | 'idle' | 'working'): void {
    this.#isSetupRunning = false;
    // An end of input that is still to come cannot have cut this setup short. It concerns the services that read it.
    const leavesInputToServices = this.#hasHadService() && isInputStillOpen();
    if (!leavesInputToServices) this.#noteFinish('setup');
    const wasJob = lifecycle === 'stopping' || (lifecycle === 'idle' && !hasResource(LASTING_RESOURCE));
    if (wasJob) this.#unreadSignals = signalsRead().then(() => (this.#unreadSignals = undefined));
  }

  /** For a stop that the program began itself, or that began because no work was left. */
  noteOwnStop(): void {
    if (!this.#isSetupRunning && this.#isFilter()) this.#noteFinish('the work on its input');
  }

  /** For a stop that began outside the process. */
  noteRequest(): void {
    if (this.#isSetupRunning) this.#interrupted ??= 'setup';
    else if (this.#isFilter()) this.#interrupted ??= 'the work on its input';
  }

  /** For a signal that is the first request from outside, whether or not the stop has begun. */
  noteSignal(): void {
    const [finishedJob] = this.#justFinished.keys();
    if (this.#isSetupRunning || this.#unreadSignals) this.#interrupted = 'setup';
    else if (finishedJob && hasPipedInputEnded()) this.#interrupted = finishedJob;
  }

  /** Resolves when no signal can count as an interruption any more. */
  async decided(): Promise<void> {
    await this.#unreadSignals;
    if (this.#justFinished.size === 0 || !hasPipedInputEnded()) return;
    const keepAlive = new Timer(Infinity, ignore);
    await Promise.all(this.#justFinished.values());
    keepAlive.clear();
  }

  #noteFinish(job: Job): void {
    const forgotten = lateSignalsRead({ ref: false }).then(() => this.#justFinished.delete(job));
    this.#justFinished.set(job, forgotten);
  }

  /** A program that has read all its input and listens on a port only took its settings from there. */
  #isFilter(): boolean {
    if (this.#hasHadService() || !isPiped('stdin') || !process.stdin.readableDidRead) return false;
    return !process.stdin.readableEnded || !hasResource(/^TCPServer/);
  }
}

function hasResource(kind: RegExp): boolean {
  return process.getActiveResourcesInfo().some((resource) => kind.test(resource));
}

/** It looks among the open handles, because a first use of `process.stdin` would make the pipe non-blocking. */
function isInputStillOpen(): boolean {
  return activeHandles().some((handle) => isObject(handle) && handle.fd === 0 && handle.readableEnded === false);
}

function hasPipedInputEnded(): boolean {
  return isPiped('stdin') && process.stdin.readableEnded;
}
