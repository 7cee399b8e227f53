import * as tokens from './tokens.ts';

// Copies, because V8 folds a module's own constants into the code and loads an imported one at each use.
const { END, ORDINARY } = tokens;
const DASH = 0x2d;
const UNDERSCORE = 0x5f;
const OPEN = 0x5b;
const CLOSE = 0x5d;

/** The stored byte for each byte that needs no context; 0 for the rest. */
const SIMPLE = ORDINARY.slice();
SIMPLE[DASH] = UNDERSCORE;
SIMPLE[OPEN] = SIMPLE[CLOSE] = 0;

/** Keeps `first` within V8's small integers. */
const MAX_ORIGIN = 2 ** 29;

/**
 * A modalias as the search reads it: normalised bytes, then `END`. The places of each byte value are chained,
 * so that a `*` can jump to what follows it.
 */
class Query {
  bytes = new Uint8Array(4096);
  length = 0;
  /** For each place, the next one with the same byte; the length or more if there is none. */
  next = new Int32Array(4096);
  /**
   * For each byte value, its first place plus `origin`. Each query has a lower `origin` than the one before,
   * so that what that one left here reads as past the end, and nothing needs clearing.
   */
  readonly first = new Int32Array(256);
  origin = 0;
}

const query = new Query();
/** One for the thread, so that V8 takes its arrays for constants. No look-up starts inside another. */
export const currentQuery = query;

function begin(length: number): number {
  if (query.origin <= length) query.first.fill((query.origin = MAX_ORIGIN));
  query.length = length;
  query.bytes[length] = END;
  return (query.origin -= length) | 0;
}

/** Makes `text` the current query. False when its brackets do not pair, so that it matches nothing. */
export function loadQuery(text: string): boolean {
  const { bytes, next, first } = query;
  const { length } = text;
  if (length >= bytes.length) return loadInFull(Buffer.from(text));
  const origin = begin(length);
  // `| 0` spares V8 the tests for overflow.
  for (let i = (length - 1) | 0; i >= 0; i = (i - 1) | 0) {
    const char = text.charCodeAt(i);
    // SAFETY, here and below: SIMPLE, ORDINARY and `first` have an entry for each byte value.
    const byte = char < 0x80 ? SIMPLE[char]! : 0;
    if (byte === 0) return loadInFull(Buffer.from(text));
    bytes[i] = byte;
    next[i] = first[byte]! - origin;
    first[byte] = origin + i;
  }
  return true;
}

/** The same, for UTF-8 that lies in `source`. */
export function loadEncodedQuery(source: Uint8Array, from: number, to: number): boolean {
  const { bytes, next, first } = query;
  const length = to - from;
  if (length >= bytes.length) return loadInFull(source.subarray(from, to));
  const origin = begin(length);
  for (let i = (length - 1) | 0; i >= 0; i = (i - 1) | 0) {
    const byte = SIMPLE[source[(from + i) | 0]!]!;
    if (byte === 0) return loadInFull(source.subarray(from, to));
    bytes[i] = byte;
    next[i] = first[byte]! - origin;
    first[byte] = origin + i;
  }
  return true;
}

function loadInFull(encoded: Uint8Array): boolean {
  if (encoded.length >= query.bytes.length) {
    query.bytes = new Uint8Array(2 * encoded.length);
    query.next = new Int32Array(2 * encoded.length);
  }
  const { bytes, next, first } = query;
  const origin = begin(encoded.length);
  let bracketed = false;
  for (const [i, byte] of encoded.entries()) {
    if (byte === CLOSE && !bracketed) return false;
    if (byte === OPEN || byte === CLOSE) bracketed = byte === OPEN;
    bytes[i] = byte === DASH && !bracketed ? UNDERSCORE : ORDINARY[byte]!;
  }
  for (let i = encoded.length - 1; i >= 0; i--) {
    next[i] = first[bytes[i]!]! - origin;
    first[bytes[i]!] = origin + i;
  }
  return !bracketed;
}
