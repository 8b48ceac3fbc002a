/** Counts work in flight. */
export class Tally {
  count = 0;
  readonly #waiters: (() => void)[] = [];

  add(): void {
    this.count++;
  }

  remove(): void {
    this.count--;
    this.wake();
  }

  /** Makes each waiter look at its condition again. */
  wake(): void {
    if (this.#waiters.length > 0) for (const wake of this.#waiters.splice(0)) wake();
  }

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }

  fewerThan(limit: number): Promise<void> {
    return this.until(() => this.count < limit);
  }

  empty(): Promise<void> {
    return this.fewerThan(1);
  }
}
