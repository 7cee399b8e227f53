/** The critical sections, which check that the lock excludes. Each is in two halves, to allow an await. */

// A write counts up `BEGUN`, holds, then counts up `ENDED`: they differ only while it is under way.
const BEGUN = 32;
const ENDED = 33;
const OVERLAPS = 34;

/** The data that a lock guards, on a cache line of its own. */
export function createData(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * 96));
}

export function tallyOf(data: Int32Array): { counter: number; overlaps: number } {
  return { counter: Atomics.load(data, ENDED), overlaps: Atomics.load(data, OVERLAPS) };
}

/** Methods of one object, as V8 inlines those without first checking an imported binding. */
export class Section {
  readonly #data: Int32Array;
  written = 0;

  constructor(data: Int32Array) {
    this.#data = data;
  }

  beginRead(): number {
    return this.#data[ENDED] ?? 0;
  }

  endRead(ended: number): void {
    if (this.#data[BEGUN] !== ended) this.#overlap();
  }

  beginWrite(): number {
    const ended = this.beginRead();
    this.endRead(ended);
    const begun = (ended + 1) | 0;
    this.#data[BEGUN] = begun;
    return begun;
  }

  endWrite(begun: number): void {
    this.#data[ENDED] = begun;
    this.written++;
  }

  #overlap(): void {
    Atomics.add(this.#data, OVERLAPS, 1);
  }
}
