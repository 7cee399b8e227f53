/** Waits for a peer's bytes without going back to the event loop, for as long as that pays. */
import { builtin } from '../base/builtins.ts';
import { now } from '../base/clock.ts';
import type { Pipe } from './pipe.ts';

/** The worker's spin outlasts the waking of a host that has gone to sleep, and so gets both into step again. */
const SPIN_MS = { host: 0.05, worker: 0.15 };
const BLOCK_MS = 0.25;
const MAX_SKIPS = 255;
export const HAS_SECOND_CORE = builtin('os').availableParallelism() > 1;

/** After each try in vain, twice as many chances are passed up as after the last. */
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
  /** The host's thread never blocks. */
  readonly #blocks: Backoff | undefined;

  constructor(pipe: Pipe, side: 'host' | 'worker') {
    this.#pipe = pipe;
    this.#spinMs = SPIN_MS[side];
    this.#blocks = side === 'worker' ? new Backoff() : undefined;
  }

  /** Whether bytes have arrived. */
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
