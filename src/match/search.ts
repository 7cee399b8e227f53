/**
 * A walk of the trie, depth first with a stack of its own. A node with a `*` is entered once: the walk tries
 * earlier positions first, and a `*` that starts earlier covers all that a later one would. So a look-up takes
 * at most (bytes of the query) × (tokens in the trie) steps.
 *
 * SAFETY, for every `!` here: the trie is well formed while the caller holds the read lock or owns it, a
 * position is at most the query's length, and a list is read below its `length`.
 */
import * as memory from './memory.ts';
import * as nodes from './nodes.ts';
import * as queries from './query.ts';
import * as segments from './segments.ts';
import * as tokens from './tokens.ts';

// Copies, because V8 folds a module's own constants into the code and loads an imported one at each use.
const { ROOT } = memory;
const { FORKS, HEAD_SHIFT, MODULE_COUNT, NODE_HEADER, SHAPE, TAIL, WILD_COUNT } = nodes;
const { LAST_SEGMENT, LAST_WIDTH, TAIL_HEADER, TAIL_LENGTH } = nodes;
const { currentQuery: query } = queries;
const { matchFixed, matchStarred, seek, seekAgain } = segments;
const { ANY, END } = tokens;

/** Stays a constant to V8 until some look-up outgrows it. */
class List {
  items = new Int32Array(2048);
  length = 0;

  push(item: number): void {
    if (this.length === this.items.length) this.#grow();
    this.items[this.length++] = item;
  }

  #grow(): void {
    const longer = new Int32Array(2 * this.length);
    longer.set(this.items);
    this.items = longer;
  }
}

const found = new List();
/** Frames of a node and a position. A negated node goes on looking for its last segment from there. */
const stack = new List();
/** The starred nodes that have their bit set in `marks`, which has one for every four words. */
const entered = new List();
let marks = new Int32Array(0);

/**
 * Looks up the current query; `loaded` is what loading it gave. The modules come in no order, maybe repeated,
 * and last until the next search.
 */
export function search(
  { words, bytes }: memory.Memory,
  loaded: boolean,
): { readonly items: Int32Array; readonly length: number } {
  found.length = 0;
  if (!loaded) return found;
  if (marks.length <= words.length >> 7) marks = new Int32Array(words.length >> 6);
  // Here and not at the end, since a look-up at the bottom of a deep call stack may not get there.
  while (entered.length > 0) marks[entered.items[--entered.length]! >> 7] = 0;
  stack.length = 0;
  for (let node = words[ROOT]!, position = 0; ; ) {
    descend(words, bytes, node, position);
    if (stack.length === 0) return found;
    position = stack.items[--stack.length]!;
    node = stack.items[--stack.length]!;
  }
}

/** Follows keys from a frame for as long as the query matches, and stacks the other ways that it passes. */
function descend(words: Int32Array, bytes: Uint8Array, node: number, position: number): void {
  let resumed = node < 0;
  if (resumed) node = -node | 0;
  // The key that led to a node is the first byte of its head.
  for (let known = 0; ; known = 1, position++, resumed = false) {
    const shape = words[node + SHAPE]!;
    const head = (node + NODE_HEADER) << 2;
    const keys = (head + (shape >> HEAD_SHIFT)) | 0;
    const keysEnd = (keys + (shape & 0xff)) | 0;
    if (!resumed && (position = matchFixed(bytes, (head + known) | 0, keys, position)) < 0) return;
    if (shape & FORKS && (position = fork(words, bytes, node, position, resumed)) < 0) return;

    const children = (keysEnd + 3) >> 2;
    const byte = query.bytes[position]!;
    if (byte === END) {
      const modules = children + (shape & 0xff) + words[node + WILD_COUNT]!;
      const end = modules + words[node + MODULE_COUNT]!;
      for (let slot = modules; slot < end; slot++) found.push(words[slot]!);
      return;
    }
    let key = keys;
    while (key < keysEnd && bytes[key] !== byte) key = (key + 1) | 0;
    if (key === keysEnd) return;
    node = words[(children + key - keys) | 0]!;
  }
}

/** Matches the node's tail and stacks its wild children. Gives the position after its label, or -1. */
function fork(
  words: Int32Array,
  bytes: Uint8Array,
  node: number,
  position: number,
  resumed: boolean,
): number {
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
      if (!enter(node)) return -1;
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
    if (again <= last) {
      stack.push(-node | 0);
      stack.push(again);
    }
    position += width;
  }
  const wild = ((keys + keyCount + 3) >> 2) + keyCount;
  for (let slot = wild; slot < wild + wildCount; slot++) {
    stack.push(words[slot]!);
    stack.push(position);
  }
  return position;
}

/** False for a starred node that this look-up has entered before. */
function enter(node: number): boolean {
  const bits = marks[node >> 7]!;
  const bit = 1 << (node >> 2);
  if (bits & bit) return false;
  // Only a frame on the stack can lead here again.
  if (stack.length > 0) {
    entered.push(node);
    marks[node >> 7] = bits | bit;
  }
  return true;
}
