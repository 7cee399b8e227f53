/** Waits for a peer's bytes without returning to the event loop, and backs off when such waits time out. */
import { builtin } from '../base/builtins.ts';
import { now } from '../base/clock.ts';
import type { Pipe } from './pipe.ts';

/** The worker spins for longer than a sleeping host takes to wake, so that both get back to spinning. */
const SPIN_MS = { host: 0.05, worker: 0.15 };
const BLOCK_MS = 0.25;
const MAX_SKIPS = 255;
export const HAS_SECOND_CORE = builtin('os').availableParallelism() > 1;

/** Exponential backoff: each failed attempt doubles the number of attempts that are skipped. */
export class Backoff {
  #skips = 0;
  #penalty = 0;

  worthTrying(): boolean {
    return this.#skips === 0 || this.#skips-- === 0;
  }

  record(succeeded: boolean): boolean {
    if (!succeeded) this.#skips = this.#penalty;
    this.#penalty = succeeded ? this.#penalty >> 1 : Math.min(MAX_SKIPS, this.#penalty * 2 + 1);
    return succeeded;
  }
}

export class SpinWait {
  readonly #pipe: Pipe;
  readonly #spinMs: number;
  readonly #spins = new Backoff();
  /** Unset on the host, whose thread must never block. */
  readonly #blocks: Backoff | undefined;

  constructor(pipe: Pipe, side: 'host' | 'worker') {
    this.#pipe = pipe;
    this.#spinMs = SPIN_MS[side];
    this.#blocks = side === 'worker' ? new Backoff() : undefined;
  }

  /** Spins, or else blocks briefly. Returns whether bytes have arrived. */
  wait(since: number): boolean {
    if (HAS_SECOND_CORE && this.#spins.worthTrying()) return this.#spins.record(this.#spin(since));
    return this.#blocks?.worthTrying() === true && this.#blocks.record(this.#pipe.block(BLOCK_MS));
  }

  #spin(since: number): boolean {
    const pipe = this.#pipe;
    do {
      for (let i = 0; i < 32; i++) if (pipe.readable()) return true;
    } while (now() - since < this.#spinMs);
    return false;
  }
}
