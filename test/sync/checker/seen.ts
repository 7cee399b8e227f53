const MOST_BYTES = 2 ** 30;

/** A set of world states, kept as 64-bit hashes: among 10^8 states, two collide once in some thousand runs. */
export class Seen {
  size = 0;
  #table = new Int32Array(1 << 12);

  /** Whether `state` is new. */
  add(state: Int32Array): boolean {
    let low = 1;
    let high = 2;
    for (let index = 0; index < state.length; index++) {
      const word = state[index] ?? 0;
      low = Math.imul(low ^ word, 0x9e3779b1);
      low ^= low >>> 15;
      high = Math.imul(high + word, 0x85ebca6b);
      high ^= high >>> 13;
    }
    if (!this.#insert(low, high || 1)) return false;
    if (++this.size * 2.5 > this.#table.length) this.#grow();
    return true;
  }

  #insert(low: number, high: number): boolean {
    const table = this.#table;
    const mask = table.length - 2;
    for (let at = (low << 1) & mask; ; at = (at + 2) & mask) {
      if (table[at] === low && table[at + 1] === high) return false;
      if (table[at + 1] !== 0) continue;
      table[at] = low;
      table[at + 1] = high;
      return true;
    }
  }

  #grow(): void {
    const old = this.#table;
    if (old.byteLength >= MOST_BYTES) throw new Error(`the scenario has over ${this.size} states`);
    this.#table = new Int32Array(old.length * 2);
    for (let at = 0; at < old.length; at += 2) {
      if (old[at + 1] !== 0) this.#insert(old[at] ?? 0, old[at + 1] ?? 0);
    }
  }
}
