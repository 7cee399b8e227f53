/** What crosses between the pool and its threads, and the threads' side of it. */
import { Rwsem } from '../sync/index.ts';
import type { SharedAliasIndex } from './alias-index.ts';
import { Memory } from './memory.ts';
import { search } from './search.ts';

/** Queries as one string, which is copied many times faster than an array of them. */
export interface Batch {
  readonly text: string;
  readonly lengths: Int32Array;
}

/** For each query, a count and that many modules. */
export type Matches = Int32Array;

/** Queries for each hold of the read lock. A writer waits for some microseconds. */
const QUERIES_PER_HOLD = 32;

export class BatchMatcher {
  readonly #lock: Rwsem;
  readonly #memory: Memory;
  #output = new Int32Array(4096);

  constructor(shared: SharedAliasIndex) {
    this.#lock = Rwsem.attach(shared.lock);
    this.#memory = new Memory(shared.memory);
  }

  match({ text, lengths }: Batch): Matches {
    let filled = 0;
    let from = 0;
    for (let next = 0; next < lengths.length; ) {
      const stop = Math.min(next + QUERIES_PER_HOLD, lengths.length);
      this.#lock.downRead();
      try {
        this.#memory.refresh();
        for (; next < stop; next++) {
          // SAFETY: `next` is within `lengths`, and the search filled `count` of `items`.
          const { items, length: count } = search(this.#memory, text, from, (from += lengths[next]!));
          const output = this.#room(filled + 1 + count);
          output[filled++] = count;
          for (let i = 0; i < count; i++) output[filled++] = items[i]!;
        }
      } finally {
        this.#lock.upRead();
      }
    }
    return this.#output.slice(0, filled);
  }

  #room(length: number): Int32Array {
    if (length > this.#output.length) {
      const longer = new Int32Array(2 * length);
      longer.set(this.#output);
      this.#output = longer;
    }
    return this.#output;
  }
}
