/**
 * Finds the modules that match a query. SAFETY, for every `!` here: the trie is well formed while the caller
 * holds the read lock or owns it, a position is at most the query's length, and the stack holds whole frames.
 */
import { type Memory, ROOT } from './memory.ts';
import {
  LAST_SEGMENT,
  LAST_WIDTH,
  MODULE_COUNT,
  NODE_HEADER,
  SHAPE,
  TAIL,
  TAIL_HEADER,
  TAIL_LENGTH,
  WILD_COUNT,
} from './nodes.ts';
import { Query } from './query.ts';
import { ANY, END, SET, SET_SIZE, STAR } from './tokens.ts';

const NO_MATCH = -1;

/** Matches the tokens from `at` to `end`, which hold no `*`, at `position`. Gives the position after them. */
function matchFixed(bytes: Uint8Array, at: number, end: number, query: Uint8Array, position: number): number {
  for (; at < end; position++) {
    const token = bytes[at]!;
    const byte = query[position]!;
    if (token === byte || (token === ANY && byte !== END)) at++;
    else if (token === SET && (bytes[at + 1 + (byte >> 2)]! >> (byte & 3)) & 1) at += SET_SIZE;
    else return NO_MATCH;
  }
  return position;
}

/**
 * Matches the tokens from `at` to `end`, which start and end with `*`, in as little of the query as it can.
 * Each segment takes its first place: a later one would only leave less for the `*` that follows.
 */
function matchStarred(
  bytes: Uint8Array,
  at: number,
  end: number,
  query: Uint8Array,
  position: number,
): number {
  let segment = ++at;
  let start = position;
  while (at < end) {
    const token = bytes[at]!;
    const byte = query[position]!;
    if (token === byte) {
      at++;
      position++;
    } else if (token === STAR) {
      segment = ++at;
      start = position;
    } else if (byte === END) {
      return NO_MATCH;
    } else if (token === ANY || (token === SET && (bytes[at + 1 + (byte >> 2)]! >> (byte & 3)) & 1)) {
      at += token === ANY ? 1 : SET_SIZE;
      position++;
    } else {
      at = segment;
      position = ++start;
    }
  }
  return position;
}

/**
 * One thread's walk of the trie, depth first with a stack of its own. A node with a `*` is entered once: the
 * walk tries earlier positions first, and a `*` that starts earlier covers all that a later one would. So a
 * look-up takes at most (bytes of the query) × (tokens in the trie) steps.
 */
export class Search {
  /** The matching modules, in no order; one may come several times. */
  readonly found: number[] = [];
  readonly #memory: Memory;
  readonly #query = new Query();
  /** Frames of a node and a position. A negated node goes on looking for its last segment from there. */
  readonly #stack: number[] = [];
  /** A bit for every four words, set for the starred nodes that `#entered` lists. */
  #marks = new Int32Array(0);
  readonly #entered: number[] = [];

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  /** Looks up `text` from `from` to `to`, and gives how many of `found` it filled. */
  run(text: string, from: number, to: number): number {
    if (!this.#query.load(text, from, to)) return 0;
    const { words, bytes } = this.#memory;
    if (this.#marks.length <= words.length >> 7) this.#marks = new Int32Array(words.length >> 6);
    const { bytes: query, length } = this.#query;
    const { found } = this;
    const stack = this.#stack;
    const marks = this.#marks;
    const entered = this.#entered;
    let foundCount = 0;
    let enteredCount = 0;
    let top = 0;
    let node = words[ROOT]!;
    let position = 0;

    for (;;) {
      visit: {
        const resumed = node < 0;
        if (resumed) node = -node;
        const shape = words[node + SHAPE]!;
        const head = 4 * (node + NODE_HEADER);
        const keys = head + (shape >>> 8);
        const keyCount = shape & 0xff;
        const wildCount = words[node + WILD_COUNT]!;
        const children = (keys + keyCount + 3) >> 2;
        if (!resumed && (position = matchFixed(bytes, head, keys, query, position)) < 0) break visit;

        const tail = words[node + TAIL]!;
        if (tail !== 0) {
          const tokens = 4 * (tail + TAIL_HEADER);
          const segment = tokens + words[tail + LAST_SEGMENT]!;
          const end = tokens + words[tail + TAIL_LENGTH]!;
          const width = words[tail + LAST_WIDTH]!;
          const last = length - width;
          if (!resumed) {
            // Only a node below another `*`, whose frame is then on the stack, can be reached again.
            if (top > 0) {
              const bit = 1 << (node >> 2);
              if (marks[node >> 7]! & bit) break visit;
              marks[node >> 7]! |= bit;
              entered[enteredCount++] = node;
            }
            if ((position = matchStarred(bytes, tokens, segment, query, position)) < 0) break visit;
            // With no child to go on to, the last segment can only be at the end.
            if (keyCount + wildCount === 0 && position < last) position = last;
          }
          while (position <= last && matchFixed(bytes, segment, end, query, position) < 0) position++;
          if (position > last) break visit;
          if (keyCount + wildCount > 0) {
            stack[top++] = -node;
            stack[top++] = position + 1;
          }
          position += width;
        }

        const modules = children + keyCount + wildCount;
        if (position === length) {
          const end = modules + words[node + MODULE_COUNT]!;
          for (let slot = modules; slot < end; slot++) found[foundCount++] = words[slot]!;
        }
        for (let slot = children + keyCount; slot < modules; slot++) {
          stack[top++] = words[slot]!;
          stack[top++] = position;
        }
        const byte = query[position]!;
        let index = 0;
        while (index < keyCount && bytes[keys + index] !== byte) index++;
        if (index < keyCount) {
          node = words[children + index]!;
          continue;
        }
      }
      if (top === 0) break;
      position = stack[--top]!;
      node = stack[--top]!;
    }

    while (enteredCount > 0) marks[entered[--enteredCount]! >> 7] = 0;
    return foundCount;
  }
}
