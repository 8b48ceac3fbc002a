// A drain protects the requests in flight, so it must not cut the reading of their input. That input may reach `consume`
// through any parser or generator, so the request's context tells of it. But the same handler may be reading a
// subscription, which only the drain would end.

import { waitAtMost } from '../base/clock.js';
import { type Hooks, seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { isNodeStream, isServerRequest } from '../sources/node-stream-source.js';
import { isAnswered } from './closing.js';

/** Decides whether a drain stops one call of `consume`. Make it before the first pull. */
export class OwnInput {
  readonly #input: Hooks['input'];
  /** The source is a request, or a parser that has been given all of its input. */
  readonly #isCertain: boolean;
  readonly #hadEnded: boolean;
  #hasYielded = false;
  #hasKeptWaiting = false;

  constructor(ctx: Context, source: unknown) {
    this.#input = seam(ctx).surroundings?.().hooks?.input;
    this.#hadEnded = this.#input?.() === 'ended';
    const isFullParser = this.#hadEnded && (source as { writableEnded?: unknown }).writableEnded === true;
    this.#isCertain = isFullParser || (isNodeStream(source) && isServerRequest(source));
  }

  /** Whether the source is, or may yet turn out to be, the input of a request. */
  get isBeingRead(): boolean {
    if (this.#isCertain) return true;
    if (this.#isInDoubt) return !this.#hasKeptWaiting;
    return this.#input !== undefined && this.#input() !== 'unread';
  }

  noteItem(): void {
    this.#hasYielded = true;
  }

  /** Call during a drain. It resolves with whether this pull has shown that the source is something else. */
  async isRuledOutBy(pull: Promise<unknown>): Promise<boolean> {
    if (this.#isCertain || !this.#isInDoubt) return false;
    await waitAtMost(0, pull);
    this.#hasKeptWaiting ||= !(await isAnswered(pull));
    return !this.isBeingRead;
  }

  /**
   * What is left of an input that had ended is in memory, so a source that has it answers within the turn. And a source
   * that reads an input which nobody has touched shows that only once it is pulled.
   */
  get #isInDoubt(): boolean {
    return this.#hadEnded || (this.#input?.() === 'unread' && !this.#hasYielded);
  }
}
