/** What crosses between the pool and its threads, and the threads' side of it. */
import { Rwsem } from '../sync/index.ts';
import type { SharedAliasIndex } from './alias-index.ts';
import { Memory } from './memory.ts';
import { loadEncodedQuery } from './query.ts';
import { search } from './search.ts';

/**
 * Queries in shared memory: a word for each that says where it ends, then their UTF-8. The pool reuses the
 * buffer: a message would be copied three times, each time into fresh memory.
 */
export interface Batch {
  readonly buffer: SharedArrayBuffer;
  readonly count: number;
}

/** For each query, a count and that many modules. */
export type Matches = Int32Array;

/** Queries for each hold of the read lock. A writer waits for some microseconds. */
const QUERIES_PER_HOLD = 32;
/** Joined for one call of the encoder, into a string that stays in V8's young generation. */
const QUERIES_PER_WRITE = 512;

/** Writes `queries` into `buffer`, or a larger one if need be. SAFETY, for every `!`: `i` is within `queries`. */
export function encodeBatch(queries: readonly string[], buffer = new SharedArrayBuffer(1 << 16)): Batch {
  const count = queries.length;
  const inLarger = () => encodeBatch(queries, new SharedArrayBuffer(2 * buffer.byteLength));
  if (4 * count > buffer.byteLength) return inLarger();
  const ends = new Int32Array(buffer, 0, count);
  const bytes = Buffer.from(buffer);
  let end = 4 * count;
  for (let first = 0; first < count; first += QUERIES_PER_WRITE) {
    const last = Math.min(first + QUERIES_PER_WRITE, count);
    const text = queries.slice(first, last).join('');
    // A character takes three bytes at most.
    if (end + 3 * text.length > bytes.length) return inLarger();
    const isAscii = bytes.write(text, end) === text.length;
    for (let i = first; i < last; i++)
      ends[i] = end += isAscii ? queries[i]!.length : bytes.write(queries[i]!, end);
  }
  return { buffer, count };
}

export class BatchMatcher {
  readonly #lock: Rwsem;
  readonly #memory: Memory;
  #output = new Int32Array(4096);

  constructor(shared: SharedAliasIndex) {
    this.#lock = Rwsem.attach(shared.lock);
    this.#memory = new Memory(shared.memory);
  }

  match({ buffer, count }: Batch): Matches {
    const ends = new Int32Array(buffer, 0, count);
    const bytes = new Uint8Array(buffer);
    let filled = 0;
    let from = 4 * count;
    for (let next = 0; next < count; ) {
      const stop = Math.min(next + QUERIES_PER_HOLD, count);
      this.#lock.downRead();
      try {
        this.#memory.refresh();
        for (; next < stop; next++) {
          // SAFETY: `next` is within `ends`, and the search filled `length` of `items`.
          const { items, length } = search(this.#memory, loadEncodedQuery(bytes, from, (from = ends[next]!)));
          const output = this.#room(filled + 1 + length);
          output[filled++] = length;
          for (let i = 0; i < length; i++) output[filled++] = items[i]!;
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
