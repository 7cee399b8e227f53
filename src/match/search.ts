/**
 * Finds the modules that match a query. SAFETY, for every `!` here: the trie is well formed while the caller
 * holds the read lock or owns it, a position is at most the query's length, and the stack holds whole frames.
 */
import * as memory from './memory.ts';
import * as nodes from './nodes.ts';
import * as segments from './segments.ts';
import * as tokens from './tokens.ts';

// Copies, because V8 folds a module's own constants into the code and loads an imported one at each use.
const { ROOT } = memory;
const { FORKS, HEAD_SHIFT, MODULE_COUNT, NODE_HEADER, SHAPE, TAIL, WILD_COUNT } = nodes;
const { LAST_SEGMENT, LAST_WIDTH, TAIL_HEADER, TAIL_LENGTH } = nodes;
const { currentQuery: query, matchFixed, matchStarred, seek, seekAgain } = segments;
const { ANY, END } = tokens;

/**
 * One thread's walk of the trie, depth first with a stack of its own. A node with a `*` is entered once: the
 * walk tries earlier positions first, and a `*` that starts earlier covers all that a later one would. So a
 * look-up takes at most (bytes of the query) × (tokens in the trie) steps.
 */
export class Search {
  /** The matching modules, in no order; one may come several times. */
  readonly found: number[] = [];
  #foundCount = 0;
  readonly #memory: memory.Memory;
  /** Frames of a node and a position. A negated node goes on looking for its last segment from there. */
  readonly #stack: number[] = [];
  #top = 0;
  /** A bit for every four words, set for the starred nodes that `#entered` lists. */
  #marks = new Int32Array(0);
  readonly #entered: number[] = [];
  #enteredCount = 0;

  constructor(views: memory.Memory) {
    this.#memory = views;
  }

  /** Looks up `text` from `from` to `to`, and gives how many of `found` it filled. */
  run(text: string, from: number, to: number): number {
    if (!query.load(text, from, to)) return 0;
    const { words, bytes } = this.#memory;
    if (this.#marks.length <= words.length >> 7) this.#marks = new Int32Array(words.length >> 6);
    this.#foundCount = 0;
    this.#descend(words, bytes, words[ROOT]!, 0, false);
    while (this.#top > 0) {
      const position = this.#stack[--this.#top]!;
      const node = this.#stack[--this.#top]!;
      this.#descend(words, bytes, node < 0 ? 0 - node : node, position, node < 0);
    }
    while (this.#enteredCount > 0) this.#marks[this.#entered[--this.#enteredCount]! >> 7] = 0;
    return this.#foundCount;
  }

  /** Follows keys from `node` for as long as the query matches, and stacks the other ways that it passes. */
  #descend(words: Int32Array, bytes: Uint8Array, node: number, position: number, resumed: boolean): void {
    // The key that led to a node is the first byte of its head.
    for (let known = 0; ; known = 1, position++, resumed = false) {
      const shape = words[node + SHAPE]!;
      const head = (node + NODE_HEADER) << 2;
      const keys = head + (shape >> HEAD_SHIFT);
      const keysEnd = keys + (shape & 0xff);
      if (!resumed && (position = matchFixed(bytes, head + known, keys, position)) < 0) return;
      if (shape & FORKS && (position = this.#fork(words, bytes, node, position, resumed)) < 0) return;

      const children = (keysEnd + 3) >> 2;
      const byte = query.bytes[position]!;
      if (byte === END) {
        const modules = children + (shape & 0xff) + words[node + WILD_COUNT]!;
        const end = modules + words[node + MODULE_COUNT]!;
        for (let slot = modules; slot < end; slot++) this.found[this.#foundCount++] = words[slot]!;
        return;
      }
      let key = keys;
      while (key < keysEnd && bytes[key] !== byte) key++;
      if (key === keysEnd) return;
      node = words[children + key - keys]!;
    }
  }

  /** Matches the node's tail and stacks its wild children. Gives the position after its label, or -1. */
  #fork(words: Int32Array, bytes: Uint8Array, node: number, position: number, resumed: boolean): number {
    const shape = words[node + SHAPE]!;
    const keys = ((node + NODE_HEADER) << 2) + (shape >> HEAD_SHIFT);
    const keyCount = shape & 0xff;
    const wildCount = words[node + WILD_COUNT]!;
    const tail = words[node + TAIL]!;
    if (tail !== 0) {
      const start = (tail + TAIL_HEADER) << 2;
      const segment = start + words[tail + LAST_SEGMENT]!;
      const end = start + words[tail + TAIL_LENGTH]!;
      const width = words[tail + LAST_WIDTH]!;
      const last = query.length - width;
      const lead = width > 0 ? bytes[segment]! : ANY;
      if (!resumed) {
        if (!this.#enter(node)) return -1;
        if (segment > start + 1 && (position = matchStarred(bytes, start, segment, position)) < 0) return -1;
        // With no child to go on to, the last segment can only be at the end.
        if (keyCount + wildCount === 0) return position > last ? -1 : matchFixed(bytes, segment, end, last);
        position = seek(lead, position);
      }
      for (; ; position = seekAgain(lead, position)) {
        if (position > last) return -1;
        if (matchFixed(bytes, segment, end, position) < 0) continue;
        if (wildCount > 0 || position === last) break;
        const byte = query.bytes[position + width]!;
        let key = 0;
        while (key < keyCount && bytes[keys + key] !== byte) key++;
        if (key < keyCount) break;
      }
      const again = seekAgain(lead, position);
      if (again <= last) this.#push(0 - node, again);
      position += width;
    }
    const wild = ((keys + keyCount + 3) >> 2) + keyCount;
    for (let slot = wild; slot < wild + wildCount; slot++) this.#push(words[slot]!, position);
    return position;
  }

  /** False for a starred node that this look-up has entered before. */
  #enter(node: number): boolean {
    const marks = this.#marks[node >> 7]!;
    const bit = 1 << (node >> 2);
    if (marks & bit) return false;
    // Only a frame on the stack can lead here again.
    if (this.#top > 0) {
      this.#marks[node >> 7] = marks | bit;
      this.#entered[this.#enteredCount++] = node;
    }
    return true;
  }

  #push(node: number, position: number): void {
    this.#stack[this.#top++] = node;
    this.#stack[this.#top++] = position;
  }
}
