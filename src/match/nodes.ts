/**
 * The layout of the trie. A node's label is a run of tokens, kept in two parts: its head, up to the first
 * `*`, is in the node; its tail, from there on, is shared with all that end alike (`*sd*bc*sc*i*`).
 *
 *   node: SHAPE TAIL WILD_COUNT MODULE_COUNT | head, keys, padding | keyed children | wild children | modules
 *   tail: TAIL_LENGTH LAST_SEGMENT LAST_WIDTH | tokens, padding
 *
 * A child whose label starts with an ordinary byte has that byte among the keys; the others are wild.
 */
import type { Arena } from './memory.ts';
import { isWildcard, SET, SET_SIZE, STAR } from './tokens.ts';

/** Bits 0-7 count the keys, bit 8 is `FORKS`, and the rest is the length of the head. */
export const SHAPE = 0;
/** The node has a tail or wild children, so a search may leave it in several ways. */
export const FORKS = 0x100;
export const HEAD_SHIFT = 9;
export const TAIL = 1;
export const WILD_COUNT = 2;
export const MODULE_COUNT = 3;
export const NODE_HEADER = 4;

export const TAIL_LENGTH = 0;
/** Where the tokens after the last `*` start, and how many bytes of a query they match. */
export const LAST_SEGMENT = 1;
export const LAST_WIDTH = 2;
export const TAIL_HEADER = 3;

export interface Child {
  /** The first byte of its label. */
  readonly key: number;
  readonly address: number;
}

/** A node as the owner edits it. */
export interface NodeData {
  readonly label: string;
  /** In a stored node, the keyed ones come first. */
  readonly children: readonly Child[];
  readonly modules: readonly number[];
}

const wordsFor = (bytes: number) => (bytes + 3) >> 2;

/** Stores and frees nodes. Apart from the address of a child, a stored node never changes. */
export class NodeStore {
  readonly #arena: Arena;
  readonly #tails = new Map<string, { readonly address: number; users: number }>();

  constructor(arena: Arena) {
    this.#arena = arena;
  }

  /** The address of the word that holds the address of the node's first child. */
  childrenAt(node: number): number {
    const shape = this.#arena.word(node + SHAPE);
    return node + NODE_HEADER + wordsFor((shape >>> HEAD_SHIFT) + (shape & 0xff));
  }

  label(node: number): string {
    return this.#text(node + NODE_HEADER, this.#arena.word(node + SHAPE) >>> HEAD_SHIFT) + this.#tailOf(node);
  }

  read(node: number): NodeData {
    const arena = this.#arena;
    const first = this.childrenAt(node);
    const modulesAt = first + this.#childCount(node);
    const children: Child[] = [];
    for (let slot = first; slot < modulesAt; slot++) {
      const address = arena.word(slot);
      const hasHead = arena.word(address + SHAPE) >>> HEAD_SHIFT > 0;
      // SAFETY: the head is within the node.
      children.push({ key: hasHead ? arena.bytes[4 * (address + NODE_HEADER)]! : STAR, address });
    }
    const modules = [...arena.words.subarray(modulesAt, modulesAt + arena.word(node + MODULE_COUNT))];
    return { label: this.label(node), children, modules };
  }

  /** Keyed children keep their order, and so do wild ones. */
  write({ label, children, modules }: NodeData): number {
    const star = label.indexOf('*');
    const headLength = star < 0 ? label.length : star;
    const tail = star < 0 ? 0 : this.#holdTail(label.slice(star));
    let keyCount = 0;
    for (const child of children) if (!isWildcard(child.key)) keyCount++;
    const textWords = wordsFor(headLength + keyCount);
    const node = this.#arena.allocate(NODE_HEADER + textWords + children.length + modules.length);
    const { words, bytes } = this.#arena;
    words[node + SHAPE] =
      (headLength << HEAD_SHIFT) | (tail || children.length > keyCount ? FORKS : 0) | keyCount;
    words[node + TAIL] = tail;
    words[node + WILD_COUNT] = children.length - keyCount;
    words[node + MODULE_COUNT] = modules.length;
    let byte = 4 * (node + NODE_HEADER);
    for (let i = 0; i < headLength; i++) bytes[byte++] = label.charCodeAt(i);
    let keyed = node + NODE_HEADER + textWords;
    let next = keyed + keyCount;
    for (const { key, address } of children) {
      if (isWildcard(key)) {
        words[next++] = address;
      } else {
        bytes[byte++] = key;
        words[keyed++] = address;
      }
    }
    for (const module of modules) words[next++] = module;
    return node;
  }

  /** Frees the node alone, not its children. */
  free(node: number): void {
    const end = this.childrenAt(node) + this.#childCount(node) + this.#arena.word(node + MODULE_COUNT);
    const tokens = this.#tailOf(node);
    const tail = this.#tails.get(tokens);
    if (tail && --tail.users === 0) {
      this.#tails.delete(tokens);
      this.#arena.free(tail.address, TAIL_HEADER + wordsFor(tokens.length));
    }
    this.#arena.free(node, end - node);
  }

  /** The tokens of every pattern of `module` at or below `root`, found by visiting every node. */
  patternsOf(root: number, module: number): string[] {
    const { words } = this.#arena;
    const patterns: string[] = [];
    const path: number[] = [];
    // Pairs of a node and its depth.
    const pending = [root, 0];
    while (pending.length > 0) {
      // SAFETY: `pending` holds pairs.
      path.length = pending.pop()!;
      const node = pending.pop()!;
      path.push(node);
      let slot = this.childrenAt(node);
      for (let left = this.#childCount(node); left > 0; left--) pending.push(words[slot++]!, path.length);
      for (let left = this.#arena.word(node + MODULE_COUNT); left > 0; left--) {
        if (words[slot++] === module) patterns.push(path.map((step) => this.label(step)).join(''));
      }
    }
    return patterns;
  }

  #childCount(node: number): number {
    return (this.#arena.word(node + SHAPE) & 0xff) + this.#arena.word(node + WILD_COUNT);
  }

  #text(address: number, length: number): string {
    return length === 0 ? '' : Buffer.from(this.#arena.buffer, 4 * address, length).toString('latin1');
  }

  #tailOf(node: number): string {
    const tail = this.#arena.word(node + TAIL);
    return tail === 0 ? '' : this.#text(tail + TAIL_HEADER, this.#arena.word(tail + TAIL_LENGTH));
  }

  #holdTail(tokens: string): number {
    const known = this.#tails.get(tokens);
    if (known) {
      known.users++;
      return known.address;
    }
    const address = this.#arena.allocate(TAIL_HEADER + wordsFor(tokens.length));
    const { words, bytes } = this.#arena;
    const lastSegment = tokens.lastIndexOf('*') + 1;
    let width = 0;
    for (let at = lastSegment; at < tokens.length; at += tokens.charCodeAt(at) === SET ? SET_SIZE : 1)
      width++;
    words[address + TAIL_LENGTH] = tokens.length;
    words[address + LAST_SEGMENT] = lastSegment;
    words[address + LAST_WIDTH] = width;
    for (let i = 0; i < tokens.length; i++) bytes[4 * (address + TAIL_HEADER) + i] = tokens.charCodeAt(i);
    // The key is a copy: a slice would keep the whole text of an alias file alive.
    this.#tails.set(this.#text(address + TAIL_HEADER, tokens.length), { address, users: 1 });
    return address;
  }
}
