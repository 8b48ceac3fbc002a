import { hasMethod } from '../base/arguments.js';
import { Timer } from '../base/clock.js';
import { ignore } from '../base/failures.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import { warning } from '../logging/line.js';
import { callSafely, log } from '../logging/log.js';

/** Kubernetes gives a probe one second by default, and the answer has to arrive within that. */
const CHECK_TIMEOUT = 900;

type Answer = (state: 'ready' | 'not ready' | 'stopping' | 'stopped') => void;

/** Answers readiness probes from the user's check, which may be async. */
export class Readiness {
  readonly #app: Lifecycle;
  readonly #ready: () => unknown;
  /** The check that is under way, and the probes that share it. */
  #check: { readonly probes: Answer[]; readonly timer: Timer } | undefined;

  constructor(app: Lifecycle, ready: () => unknown) {
    this.#app = app;
    this.#ready = ready;
    void app.stopping.then(() => this.#finish(false));
  }

  probe(answer: Answer): void {
    if (this.#app.phase !== 'running') return answer(this.#app.phase);
    if (this.#check) return void this.#check.probes.push(answer);

    let result: unknown = false;
    const check = (): unknown => {
      result = this.#ready();
      // Making a promise of it here starts a lazy thenable, such as a query builder, only once.
      if (hasMethod(result, 'then')) result = Promise.resolve(result);
      return result;
    };
    callSafely('ready', check, this.#app.context);
    if (result instanceof Promise) this.#await(result, answer);
    else answer(result ? 'ready' : 'not ready');
  }

  #await(result: Promise<unknown>, answer: Answer): void {
    // A check that hangs is given up, so that the next probe starts a new one.
    const timer = new Timer(CHECK_TIMEOUT, () => {
      log(warning('ready-timed-out', `ready has not answered within ${CHECK_TIMEOUT} ms`), this.#app.context);
      this.#finish(false);
    }).unref();
    const check = { probes: [answer], timer };
    this.#check = check;
    void result.catch(ignore).then((isReady) => {
      if (this.#check === check) this.#finish(isReady);
    });
  }

  #finish(result: unknown): void {
    const check = this.#check;
    this.#check = undefined;
    check?.timer.clear();
    const { phase } = this.#app;
    const verdict = result ? 'ready' : 'not ready';
    for (const answer of check?.probes ?? []) answer(phase === 'running' ? verdict : phase);
  }
}
