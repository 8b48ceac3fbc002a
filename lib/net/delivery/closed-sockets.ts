import { ignore } from '../../base/failures.js';
import type { Context } from '../../context/types.js';
import { sleep, wait } from '../../tasks/wait.js';
import { beginNamed } from '../../work/begin.js';
import { readKernelQueues } from './kernel-queues.js';

/** TCP sends about this much without waiting for the peer, so a smaller answer has left by the time of the close. */
const FIRST_FLIGHT = 14_000;

/** More than the GOAWAY frames, the TLS alert and the FIN that follow the last answer. */
const GOODBYE_BYTES = 128;

const MOST_REMEMBERED = 10_000;
const POLL_PERIOD = 100;

/**
 * The latest connections that Node or a handler closed after a large answer: for `Connection: close`, an idle timeout
 * or a peer's half-close. The kernel goes on sending for them, but not after the exit of a container.
 */
export class ClosedSockets {
  /** A ring, in which the newest replaces the oldest. */
  readonly #portPairs: number[] = [];
  #next = 0;

  add(portPair: number, answerBytes: number): void {
    if (answerBytes <= FIRST_FLIGHT) return;
    this.#portPairs[this.#next] = portPair;
    this.#next = (this.#next + 1) % MOST_REMEMBERED;
  }

  /** Resolves when the kernel has sent all that they left it, or `parent` is done. */
  async sent(parent: Context): Promise<void> {
    if (this.#portPairs.length === 0) return;
    const { ctx, entry } = beginNamed(parent, 'chore', 'answers on their way from closed connections');
    await this.#poll(ctx).catch(ignore);
    entry.end();
  }

  async #poll(ctx: Context): Promise<void> {
    const own = new Set(this.#portPairs);
    for (;;) {
      const queues = await wait(ctx, readKernelQueues());
      if (!queues.closedWithMoreThan(GOODBYE_BYTES).some((portPair) => own.has(portPair))) return;
      await sleep(ctx, POLL_PERIOD);
    }
  }
}
