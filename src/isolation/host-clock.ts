/** The clock of every deadline. It stands still while the host cannot run: stopped, asleep or in a synchronous call. */
import { now } from '../base/clock.ts';

export const TICK_MS = 50;
/** A tick that has not come by this long after the last shows a pause. */
const PAUSE_MS = 2 * TICK_MS;

export class HostClock {
  /** How far `now()` is ahead, as of the last reading. It only grows. */
  pausedMs = 0;
  /** The time in which there were too few processors for the busy workers, by the share that each then lacked. */
  #crowdedMs = 0;
  #tickedAt = now();
  #timeAtTick = this.#tickedAt;
  #time = this.#tickedAt;

  read(): number {
    const real = now();
    if (real - this.#tickedAt <= PAUSE_MS) return (this.#time = real - this.pausedMs);
    // When the pause began is unknown; on average it is half-way to the tick.
    const half = Math.min(this.#timeAtTick + TICK_MS / 2, real - this.pausedMs);
    this.#time = Math.max(this.#time, half);
    this.pausedMs = real - this.#time;
    return this.#time;
  }

  /** Like `read`, but slower while workers compete for processors. A fault is judged by this, and a call by `read`. */
  readFair(): number {
    return this.read() - this.#crowdedMs;
  }

  /**
   * Shows that the host runs, and must be called every `TICK_MS`. `share` is how much of a processor each busy worker
   * could have since the last tick. Returns the fair time since then.
   */
  tick(share: number): number {
    const elapsedMs = this.read() - this.#timeAtTick;
    this.#timeAtTick = this.#time;
    this.#tickedAt = this.#time + this.pausedMs;
    this.#crowdedMs += elapsedMs * (1 - share);
    return elapsedMs * share;
  }
}
