import { END, ORDINARY } from './tokens.ts';

const DASH = 0x2d;
const UNDERSCORE = 0x5f;
const OPEN = 0x5b;
const CLOSE = 0x5d;

/** The byte for each character that needs no context; 0 for the rest. */
const SIMPLE = ORDINARY.slice(0, 0x80);
SIMPLE[DASH] = UNDERSCORE;
SIMPLE[OPEN] = SIMPLE[CLOSE] = 0;

/** A modalias as the search reads it: normalised bytes, then `END`. One is reused for every look-up. */
export class Query {
  bytes = new Uint8Array(1024);
  length = 0;

  /** Takes `text` from `from` to `to`. False when its brackets do not pair, so that it matches nothing. */
  load(text: string, from: number, to: number): boolean {
    const { bytes } = this;
    const length = to - from;
    if (length >= bytes.length) return this.#loadInFull(text.slice(from, to));
    for (let i = 0; i < length; i++) {
      const char = text.charCodeAt(from + i);
      // SAFETY: SIMPLE has 0x80 bytes.
      const byte = char < 0x80 ? SIMPLE[char]! : 0;
      if (byte === 0) return this.#loadInFull(text.slice(from, to));
      bytes[i] = byte;
    }
    bytes[length] = END;
    this.length = length;
    return true;
  }

  #loadInFull(text: string): boolean {
    const encoded = Buffer.from(text);
    if (encoded.length >= this.bytes.length) this.bytes = new Uint8Array(2 * encoded.length);
    let bracketed = false;
    this.length = 0;
    for (const byte of encoded) {
      if (byte === CLOSE && !bracketed) return false;
      if (byte === OPEN || byte === CLOSE) bracketed = byte === OPEN;
      // SAFETY: ORDINARY has 256 bytes.
      this.bytes[this.length++] = byte === DASH && !bracketed ? UNDERSCORE : ORDINARY[byte]!;
    }
    this.bytes[this.length] = END;
    return !bracketed;
  }
}
