/** How much of something the host keeps for one driver. */
export class Quota {
  readonly limit: number;
  #used = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  fits(amount: number): boolean {
    return this.#used + amount <= this.limit;
  }

  /** A negative amount gives some back. */
  charge(amount: number): void {
    this.#used += amount;
  }
}
