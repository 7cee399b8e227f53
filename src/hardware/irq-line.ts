import { setTimeout as delay } from 'node:timers/promises';

export interface IrqListener {
  /** If its function is raising the line: masks it, starts its handler and gives true. Never rejects. */
  claim(): Promise<boolean>;
}

/**
 * A shared, level-triggered line. A function stays masked while its driver handles the interrupt, so the line
 * is free for the others however long that takes, and rises again if the function has more to say.
 */
export class IrqLine {
  readonly number: number;
  readonly listeners = new Set<IrqListener>();
  #high = false;
  #rises = 0;
  #scanning = false;

  constructor(number: number) {
    this.number = number;
  }

  set(high: boolean): void {
    if (high && !this.#high) this.#rises++;
    this.#high = high;
    this.wake();
  }

  /** A listener that joins a line already high sees no edge, and calls this. */
  wake(): void {
    if (this.#high && !this.#scanning) void this.#scan();
  }

  async #scan(): Promise<void> {
    this.#scanning = true;
    // The access that raised the line finishes first.
    await Promise.resolve();
    while (this.#high && this.listeners.size > 0) {
      const rises = this.#rises;
      const claims = await Promise.all([...this.listeners].map((listener) => listener.claim()));
      // Nobody's, as when its function is being unplugged. A second raiser would make no edge: look again.
      if (this.#high && rises === this.#rises && !claims.includes(true)) await delay(1);
    }
    this.#scanning = false;
  }
}
