import { now } from '../../base/clock.js';
import { ignore } from '../../base/failures.js';
import type { Context } from '../../context/types.js';
import { sleep, wait } from '../../tasks/wait.js';
import { beginNamed } from '../../work/begin.js';
import { type Delivery, FIRST_FLIGHT, LONGEST_SILENCE, nameAsUnconfirmed } from './delivery.js';
import { readKernelQueues } from './kernel-queues.js';

/** More than the GOAWAY frames, the TLS alert and the FIN that follow the last answer. */
const GOODBYE_BYTES = 128;

const MOST_REMEMBERED = 10_000;
const POLL_PERIOD = 100;

const NAME = 'answers on their way from closed connections';

/**
 * The latest connections that Node or a handler closed after a large answer: for `Connection: close`, an idle timeout
 * or a peer's half-close. The kernel goes on sending for them, but not after the exit of a container.
 */
export class ClosedSockets {
  /** A ring, in which the newest replaces the oldest. */
  readonly #portPairs: number[] = [];
  #next = 0;
  /** For a kernel that cannot be asked: until when a stop waits, and when a slow link would have carried all. */
  #waitUntil = 0;
  #dueAt = 0;

  add(portPair: number, delivery: Delivery): void {
    if (delivery.answerBytes <= FIRST_FLIGHT) return;
    this.#portPairs[this.#next] = portPair;
    this.#next = (this.#next + 1) % MOST_REMEMBERED;
    if (delivery.hasPeerLeft) return;
    delivery.noteAnswers();
    const { dueAt, answeredAt } = delivery;
    this.#waitUntil = Math.max(this.#waitUntil, Math.min(dueAt, answeredAt + LONGEST_SILENCE));
    this.#dueAt = Math.max(this.#dueAt, dueAt);
  }

  /** Resolves when the kernel has sent all that they left it, or `server` is done. */
  async sent(server: Context): Promise<void> {
    // Only Linux runs containers, whose kernel may end with the process.
    if (this.#portPairs.length === 0 || process.platform !== 'linux') return;
    const { ctx, entry } = beginNamed(server, 'chore', NAME);
    await this.#poll(ctx).catch(ignore);
    entry.end();
  }

  async #poll(ctx: Context): Promise<void> {
    const own = new Set(this.#portPairs);
    for (;;) {
      const queues = await wait(ctx, readKernelQueues());
      if (!queues) return this.#waitBlindly(ctx);
      if (!queues.closedWithMoreThan(GOODBYE_BYTES).some((portPair) => own.has(portPair))) return;
      await sleep(ctx, POLL_PERIOD);
    }
  }

  async #waitBlindly(ctx: Context): Promise<void> {
    if (this.#waitUntil > now()) await sleep(ctx, this.#waitUntil - now());
    if (this.#dueAt > Math.max(this.#waitUntil, now())) nameAsUnconfirmed(ctx, NAME, this.#dueAt);
  }
}
