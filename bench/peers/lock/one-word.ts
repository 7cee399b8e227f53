/** The plain way to build a read-write lock on `Atomics`. It is not fair, and cannot survive a death. */
import { contenderOf } from '../../../src/bench/lock/contender.ts';
import type { BlockingLock, LockModule } from '../../../src/bench/lock/work.ts';

// The low bits count readers.
const WRITER = 1 << 28;
/** Somebody sleeps, so a release must notify. */
const SLEEPERS = 1 << 29;

class OneWordLock implements BlockingLock {
  readonly #word: Int32Array;

  constructor(memory: SharedArrayBuffer) {
    this.#word = new Int32Array(memory);
  }

  downRead(): void {
    this.#acquire(WRITER, 1);
  }

  downWrite(): void {
    this.#acquire(~SLEEPERS, WRITER);
  }

  upRead(): void {
    this.#release(1);
  }

  upWrite(): void {
    this.#release(WRITER);
  }

  #acquire(obstacles: number, hold: number): void {
    for (let state = 0; ; ) {
      const blocked = (state & obstacles) !== 0;
      const seen = Atomics.compareExchange(this.#word, 0, state, blocked ? state | SLEEPERS : state + hold);
      if (seen !== state) {
        state = seen;
      } else if (blocked) {
        Atomics.wait(this.#word, 0, state | SLEEPERS);
        state = 0;
      } else return;
    }
  }

  #release(hold: number): void {
    if (Atomics.sub(this.#word, 0, hold) !== (SLEEPERS | hold)) return;
    Atomics.and(this.#word, 0, ~SLEEPERS);
    Atomics.notify(this.#word, 0);
  }
}

export const lock: LockModule = {
  name: 'one-word',
  url: import.meta.url,
  create: () => new SharedArrayBuffer(128),
  blocking: (memory) => new OneWordLock(memory),
};

export default contenderOf(lock);
