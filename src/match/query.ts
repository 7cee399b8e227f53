import * as tokens from './tokens.ts';

// Copies, because V8 folds a module's own constants into the code and loads an imported one at each use.
const { END, ORDINARY } = tokens;
const DASH = 0x2d;
const UNDERSCORE = 0x5f;
const OPEN = 0x5b;
const CLOSE = 0x5d;

/** The byte for each character that needs no context; 0 for the rest. */
const SIMPLE = ORDINARY.slice(0, 0x80);
SIMPLE[DASH] = UNDERSCORE;
SIMPLE[OPEN] = SIMPLE[CLOSE] = 0;

/** Keeps `first` within V8's small integers. */
const MAX_EPOCH = 2 ** 29;

/**
 * A modalias as the search reads it: normalised bytes, then `END`. The places of each byte value are chained,
 * so that a `*` can jump to what follows it. One is reused for every look-up.
 */
export class Query {
  bytes = new Uint8Array(1024);
  length = 0;
  /** For each place, the next one with the same byte, or one past the end. */
  next = new Int32Array(1024);
  /**
   * For each byte value, its first place plus `origin`. Each query has a lower `origin` than the one before,
   * so that what that one left here reads as past the end, and nothing needs clearing.
   */
  readonly first = new Int32Array(256);
  origin = 0;

  /** Takes `text` from `from` to `to`. False when its brackets do not pair, so that it matches nothing. */
  load(text: string, from: number, to: number): boolean {
    const { bytes, next, first } = this;
    const length = to - from;
    if (length >= bytes.length) return this.#loadInFull(text.slice(from, to));
    const origin = this.#begin(length);
    for (let i = length - 1; i >= 0; i--) {
      const char = text.charCodeAt(from + i);
      // SAFETY: SIMPLE has 0x80 bytes, and `first` has a word for each byte value.
      const byte = char < 0x80 ? SIMPLE[char]! : 0;
      if (byte === 0) return this.#loadInFull(text.slice(from, to));
      bytes[i] = byte;
      next[i] = first[byte]! - origin;
      first[byte] = origin + i;
    }
    return true;
  }

  #begin(length: number): number {
    if (this.origin < length) this.first.fill((this.origin = MAX_EPOCH));
    this.length = length;
    this.bytes[length] = END;
    return (this.origin -= length);
  }

  #loadInFull(text: string): boolean {
    const encoded = Buffer.from(text);
    if (encoded.length >= this.bytes.length) {
      this.bytes = new Uint8Array(2 * encoded.length);
      this.next = new Int32Array(2 * encoded.length);
    }
    const { bytes, next, first } = this;
    const origin = this.#begin(encoded.length);
    let bracketed = false;
    for (const [i, byte] of encoded.entries()) {
      if (byte === CLOSE && !bracketed) return false;
      if (byte === OPEN || byte === CLOSE) bracketed = byte === OPEN;
      // SAFETY, here and below: ORDINARY and `first` have an entry for each byte value.
      bytes[i] = byte === DASH && !bracketed ? UNDERSCORE : ORDINARY[byte]!;
    }
    for (let i = encoded.length - 1; i >= 0; i--) {
      next[i] = first[bytes[i]!]! - origin;
      first[bytes[i]!] = origin + i;
    }
    return !bracketed;
  }
}
