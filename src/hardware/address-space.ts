export interface Range {
  readonly start: number;
  readonly size: number;
}

/**
 * Hands out ranges of addresses. It goes on from the last one rather than take the lowest, so a pointer
 * that a device kept from an earlier driver leads to nobody's memory for as long as possible.
 */
export class AddressSpace {
  readonly #start: number;
  readonly #end: number;
  /** In address order. */
  readonly #taken: Range[] = [];
  #next: number;

  constructor(start: number, end: number) {
    this.#next = this.#start = start;
    this.#end = end;
  }

  take(size: number, alignment: number): number | undefined {
    const start = this.#gap(this.#next, size, alignment) ?? this.#gap(this.#start, size, alignment);
    if (start === undefined) return undefined;
    this.#taken.splice(this.#countUpTo(start), 0, { start, size });
    this.#next = start + size;
    return start;
  }

  release(start: number): void {
    const index = this.#countUpTo(start) - 1;
    if (this.#taken[index]?.start === start) this.#taken.splice(index, 1);
  }

  /** The taken range that holds all of `length` bytes at `address`. */
  holding(address: number, length: number): Range | undefined {
    const range = this.#taken[this.#countUpTo(address) - 1];
    return range && address + length <= range.start + range.size ? range : undefined;
  }

  /** How many taken ranges start at or below `address`. */
  #countUpTo(address: number): number {
    let low = 0;
    for (let high = this.#taken.length; low < high; ) {
      const middle = (low + high) >> 1;
      // SAFETY: low <= middle < high <= length.
      if (this.#taken[middle]!.start <= address) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #gap(from: number, size: number, alignment: number): number | undefined {
    const aligned = (address: number) => Math.ceil(address / alignment) * alignment;
    let start = aligned(from);
    for (const range of this.#taken.slice(Math.max(0, this.#countUpTo(start) - 1))) {
      if (start + size <= range.start) break;
      start = Math.max(start, aligned(range.start + range.size));
    }
    return start + size <= this.#end ? start : undefined;
  }
}
