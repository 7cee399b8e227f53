import { now } from '../base/clock.ts';

/** A token bucket of bytes: how much of something that may be dropped a driver can send. */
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

  /** Whether it is worth building a message at all. Once exhausted, it stays shut for some milliseconds. */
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
    // One message that could never fit says nothing about the next.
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
