/**
 * The unfinished calls of one asynchronous op. Such an op begins at once and may then wait in a queue of the driver's
 * own, where no call can be dropped. Answers that come in order and too late show such a queue, and from then on it
 * is kept short by turning calls away, until the load has eased.
 */
import { now } from '../base/clock.ts';

export class Lane {
  running = 0;
  served = 0;
  #latestDeadline = 0;
  #limit = Infinity;
  #movedAt = 0;
  #fullAt = 0;

  get isLimited(): boolean {
    return this.#limit < Infinity;
  }

  /** Returns whether the call may have held up others: some are left, and no later one overtook it. */
  leave(deadline: number): boolean {
    this.served++;
    if (this.isLimited) this.#movedAt = now();
    const inOrder = deadline >= this.#latestDeadline;
    if (inOrder) this.#latestDeadline = deadline;
    return --this.running > 0 && inOrder;
  }

  limitTo(calls: number): void {
    this.#limit = Math.max(1, calls);
    this.#movedAt = this.#fullAt = now();
  }

  isFull(timeoutMs: number): boolean {
    const time = now();
    // Calls that are never answered must not fill it for good.
    if (time - Math.min(this.#movedAt, this.#fullAt) > timeoutMs) this.#limit = Infinity;
    if (this.running < this.#limit) return false;
    this.#fullAt = time;
    return true;
  }
}
