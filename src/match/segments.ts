/**
 * Matches runs of tokens against the thread's current query. SAFETY, for every `!` here: the tokens are whole,
 * and a position is at most the query's length.
 */
import { currentQuery } from './query.ts';
import * as tokens from './tokens.ts';

// Copies, because V8 folds a module's own constants into the code and loads an imported one at each use.
const { ANY, END, SET, SET_SIZE, STAR } = tokens;
const query = currentQuery;

const NO_MATCH = -1;
/** How far to follow a byte's chain from its start. Past that the byte is common, and scanning finds it sooner. */
const MAX_HOPS = 8;

/** Matches the tokens from `at` to `end`, which hold no `*`, at `position`. Gives the position after them, or -1. */
export function matchFixed(bytes: Uint8Array, at: number, end: number, position: number): number {
  for (; at < end; position++) {
    const token = bytes[at]!;
    const byte = query.bytes[position]!;
    if (token === byte || (token === ANY && byte !== END)) at++;
    else if (token === SET && (bytes[at + 1 + (byte >> 2)]! >> (byte & 3)) & 1) at += SET_SIZE;
    else return NO_MATCH;
  }
  return position;
}

/** The first place from `position` on where `token` may match; the query's length or more if there is none. */
export function seek(token: number, position: number): number {
  if (token === ANY || token === SET) return position;
  let place = query.first[token]! - query.origin;
  for (let hops = 0; place < position; hops++) {
    if (hops === MAX_HOPS) {
      while (position < query.length && query.bytes[position] !== token) position++;
      return position;
    }
    place = query.next[place]!;
  }
  return place;
}

/** The place after `place`, which `seek` gave for `token`. */
export function seekAgain(token: number, place: number): number {
  return token === ANY || token === SET ? place + 1 : query.next[place]!;
}

/**
 * Matches the tokens from `at` to `end`, which start and end with `*`, in as little of the query as it can.
 * Each segment takes its first place: a later one would only leave less for the `*` that follows.
 */
export function matchStarred(bytes: Uint8Array, at: number, end: number, position: number): number {
  const { length } = query;
  for (let segment = at + 1; segment < end; segment = at + 1) {
    const lead = bytes[segment]!;
    for (let start = seek(lead, position); ; start = seekAgain(lead, start)) {
      if (start >= length) return NO_MATCH;
      const known = lead === ANY || lead === SET ? 0 : 1;
      let token = 0;
      for (at = segment + known, position = start + known; (token = bytes[at]!) !== STAR; position++) {
        const byte = query.bytes[position]!;
        if (token === byte || (token === ANY && byte !== END)) at++;
        else if (token === SET && (bytes[at + 1 + (byte >> 2)]! >> (byte & 3)) & 1) at += SET_SIZE;
        else break;
      }
      if (token === STAR) break;
    }
  }
  return position;
}
