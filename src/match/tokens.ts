/**
 * Patterns and queries as bytes. Both are UTF-8, as libkmod sees them. In a compiled pattern `*` and `?` are
 * wildcards, `[` starts a set of fixed size, and every other byte stands for itself.
 */
export const STAR = 0x2a;
export const ANY = 0x3f;
export const SET = 0x5b;
/** `[`, then one byte for every four byte values, with the low bits saying which are members. */
export const SET_SIZE = 65;
/** Follows a query, and equals no byte of a pattern, so that comparing needs no test for the end. */
export const END = 0xff;

/** The byte for each ordinary character. `*`, `?` and `[` move to values that UTF-8 never uses. */
export const ORDINARY = Uint8Array.from({ length: 256 }, (_, byte) => {
  const special = [STAR, ANY, SET].indexOf(byte);
  return special < 0 ? byte : 0xf8 + special;
});

export function isWildcard(byte: number): boolean {
  return byte === STAR || byte === ANY || byte === SET;
}

/** The token that starts at `at`; empty at the end. */
export function tokenAt(tokens: string, at: number): string {
  return tokens.charCodeAt(at) === SET ? tokens.slice(at, at + SET_SIZE) : tokens.charAt(at);
}

/** For how many bytes, `limit` at most, `a` from `fromA` and `b` from `fromB` have the same whole tokens. */
export function sharedLength(a: string, fromA: number, b: string, fromB: number, limit: number): number {
  let length = 0;
  while (length < limit) {
    const byte = a.charCodeAt(fromA + length);
    if (byte !== b.charCodeAt(fromB + length)) break;
    if (byte !== SET) length++;
    else if (tokenAt(a, fromA + length) === tokenAt(b, fromB + length)) length += SET_SIZE;
    else break;
  }
  return length;
}
