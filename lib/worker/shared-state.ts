// A context's state in shared memory, the only thing that a thread sees without yielding.
// Layout: the step reached; the byte lengths of two texts; then those texts, the causes of the drain and of the end.

export const DRAINED = 1;
export const CANCELLED = 2;
export const TIMED_OUT = 4;

const HEADER_BYTES = 12;
const TEXT_BYTES = 512;
const NO_CAUSE = -1;

export class SharedState {
  readonly buffer: SharedArrayBuffer;
  readonly #header: Int32Array;

  constructor(buffer = new SharedArrayBuffer(HEADER_BYTES + 2 * TEXT_BYTES)) {
    this.buffer = buffer;
    this.#header = new Int32Array(buffer, 0, HEADER_BYTES / 4);
  }

  /** The steps taken so far, as bits. */
  get steps(): number {
    return Atomics.load(this.#header, 0);
  }

  /** The text goes first, so that whoever sees the step finds it complete. A long one is cut. */
  publish(step: number, cause: string | undefined): void {
    this.#header[slotOf(step)] =
      cause === undefined ? NO_CAUSE : new TextEncoder().encodeInto(cause, this.#textOf(step)).written;
    Atomics.or(this.#header, 0, step);
  }

  causeOf(step: number): string | undefined {
    const length = this.#header[slotOf(step)];
    return length === NO_CAUSE ? undefined : new TextDecoder().decode(this.#textOf(step).slice(0, length));
  }

  #textOf(step: number): Uint8Array {
    return new Uint8Array(this.buffer, HEADER_BYTES + (slotOf(step) - 1) * TEXT_BYTES, TEXT_BYTES);
  }
}

function slotOf(step: number): number {
  return step === DRAINED ? 1 : 2;
}
