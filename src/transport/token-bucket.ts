import { now } from '../base/clock.ts';

/** Limits, in bytes, the rate of the messages that may be dropped: logs and events. */
export class TokenBucket {
  readonly #burst: number;
  readonly #perMs: number;
  readonly #overhead: number;
  #left: number;
  #refilledAt = now();
  #exhausted = false;

  /** `overhead` is added to the size of each message, so that tiny ones are bounded too. */
  constructor(limits: { burst: number; perSecond: number; overhead: number }) {
    this.#left = this.#burst = limits.burst;
    this.#perMs = limits.perSecond / 1000;
    this.#overhead = limits.overhead;
  }

  /** False for 10 ms after the bucket ran out, so that a flood does not format messages only to drop them. */
  get open(): boolean {
    if (this.#exhausted && now() - this.#refilledAt < 10) return false;
    this.#exhausted = false;
    return true;
  }

  take(bytes: number): boolean {
    const time = now();
    this.credit((time - this.#refilledAt) * this.#perMs);
    this.#refilledAt = time;
    const cost = bytes + this.#overhead;
    // A message larger than the whole bucket does not mean that the bucket is exhausted.
    if (cost > this.#left) this.#exhausted = cost <= this.#burst;
    if (cost > this.#left) return false;
    this.#left -= cost;
    return true;
  }

  credit(bytes: number): void {
    this.#left = Math.min(this.#burst, this.#left + bytes);
  }
}

export const LOG_LIMITS = { burst: 8 << 20, perSecond: 256 << 10, overhead: 128 };
export const EVENT_LIMITS = { burst: 32 << 20, perSecond: 8 << 20, overhead: 32 };
export const MAX_LOG_LINE = 8192;
