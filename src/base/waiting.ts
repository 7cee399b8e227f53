import { type Deferred, deferred } from './deferred.ts';

/** Lets tasks wait for a state. Whoever changes that state calls `notify`. */
export class Condition {
  #next: Deferred<void> | undefined;

  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }

  /** Other tasks may run between the test passing and the caller going on: look again before acting. */
  async until(holds: () => boolean): Promise<void> {
    while (!holds()) await (this.#next ??= deferred()).promise;
  }
}

/** A count of work under way, whose end can be awaited. */
export class WorkCount {
  #count = 0;
  readonly #drained = new Condition();

  get count(): number {
    return this.#count;
  }

  enter(): void {
    this.#count++;
  }

  leave(): void {
    if (--this.#count === 0) this.#drained.notify();
  }

  async track<T>(work: Promise<T>): Promise<T> {
    this.enter();
    try {
      return await work;
    } finally {
      this.leave();
    }
  }

  idle(): Promise<void> {
    return this.#drained.until(() => this.#count === 0);
  }
}
