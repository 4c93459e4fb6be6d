/** Lets any number of tasks wait for a condition to be worth testing again. */
export class Condition {
  readonly #waiters: (() => void)[] = [];

  nextChange(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  async until(holds: () => boolean): Promise<void> {
    while (!holds()) await this.nextChange();
  }

  changed(): void {
    for (const wake of this.#waiters.splice(0)) wake();
  }
}
