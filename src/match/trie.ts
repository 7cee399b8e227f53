import { type Arena, ROOT } from './memory.ts';
import { type NodeData, NodeStore } from './nodes.ts';
import { isWildcard, SET, sharedLength, tokenAt } from './tokens.ts';

export interface Entry {
  readonly tokens: string;
  readonly module: number;
}

/** A node on the way to a pattern's end. */
interface Step {
  /** The word that holds its address. */
  readonly slot: number;
  readonly node: NodeData;
}

const leaf = (label: string, module: number): NodeData => ({ label, children: [], modules: [module] });

/**
 * Edits the radix trie of compiled patterns, in which a wildcard is a token like any other. The caller holds
 * the write lock. Invariants: the root's label is empty; siblings start with different tokens; every other
 * node has a module or two children. So the trie depends only on its patterns, not on its history.
 */
export class Trie {
  readonly #arena: Arena;
  readonly #nodes: NodeStore;

  /** Builds from the top down, so that each node is written once. */
  constructor(arena: Arena, entries: readonly Entry[]) {
    this.#arena = arena;
    this.#nodes = new NodeStore(arena);
    const pending = [{ slot: ROOT, group: entries, from: 0 }];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const { slot, group, from } = next;
      const sample = group[0]?.tokens ?? '';
      let length = slot === ROOT ? 0 : sample.length - from;
      for (const { tokens } of group) {
        if (tokens !== sample) length = sharedLength(sample, from, tokens, from, length);
      }
      const label = sample.slice(from, from + length);
      const { modules, branches } = partition(group, from + length);
      const children = branches.map(({ key }) => ({ key, address: 0 }));
      const node = this.#store(slot, { label, children, modules });
      let childSlot = this.#nodes.childrenAt(node);
      for (const branch of branches)
        pending.push({ slot: childSlot++, group: branch.group, from: from + length });
    }
  }

  insert({ tokens, module }: Entry): void {
    const { last, matched, shared } = this.#descend(tokens);
    const { slot, node } = last;
    let fork = node;
    if (shared < node.label.length) {
      const lower = this.#child({ ...node, label: node.label.slice(shared) });
      fork = { label: node.label.slice(0, shared), children: [lower], modules: [] };
    }
    if (matched < tokens.length) {
      this.#replace(slot, {
        ...fork,
        children: [...fork.children, this.#child(leaf(tokens.slice(matched), module))],
      });
    } else if (!fork.modules.includes(module)) {
      this.#replace(slot, { ...fork, modules: [...fork.modules, module] });
    }
  }

  /** The entry must be in the trie. */
  erase({ tokens, module }: Entry): void {
    const { last, parent } = this.#descend(tokens);
    const modules = last.node.modules.filter((other) => other !== module);
    if (!parent || modules.length > 0 || last.node.children.length > 0) {
      this.#shrink(last.slot, { ...last.node, modules });
      return;
    }
    const gone = this.#arena.word(last.slot);
    const children = parent.node.children.filter(({ address }) => address !== gone);
    this.#nodes.free(gone);
    this.#shrink(parent.slot, { ...parent.node, children });
  }

  /** It only reads, so the owner needs no lock. */
  patternsOf(module: number): string[] {
    return this.#nodes.patternsOf(this.#arena.word(ROOT), module);
  }

  /** Follows `tokens` as far as the trie has them: `matched` bytes in all, `shared` of them in `last`. */
  #descend(tokens: string): { last: Step; parent: Step | undefined; matched: number; shared: number } {
    let parent: Step | undefined;
    let slot = ROOT;
    let matched = 0;
    for (;;) {
      const address = this.#arena.word(slot);
      const node = this.#nodes.read(address);
      const shared = sharedLength(node.label, 0, tokens, matched, node.label.length);
      matched += shared;
      const index = shared === node.label.length ? this.#findChild(node, tokenAt(tokens, matched)) : -1;
      if (index < 0) return { last: { slot, node }, parent, matched, shared };
      parent = { slot, node };
      slot = this.#nodes.childrenAt(address) + index;
    }
  }

  #findChild(node: NodeData, token: string): number {
    const wanted = token.charCodeAt(0);
    return node.children.findIndex(
      ({ key, address }) => key === wanted && (key !== SET || this.#nodes.label(address).startsWith(token)),
    );
  }

  /** Replaces a node by one that has lost something, joining it to its child if only that is left. */
  #shrink(slot: number, node: NodeData): void {
    const [only, second] = node.children;
    if (slot === ROOT || node.modules.length > 0 || !only || second) {
      this.#replace(slot, node);
      return;
    }
    const child = this.#nodes.read(only.address);
    this.#nodes.free(only.address);
    this.#replace(slot, { ...child, label: node.label + child.label });
  }

  #child(node: NodeData) {
    return { key: node.label.charCodeAt(0), address: this.#nodes.write(node) };
  }

  #replace(slot: number, node: NodeData): void {
    this.#nodes.free(this.#arena.word(slot));
    this.#store(slot, node);
  }

  #store(slot: number, node: NodeData): number {
    const address = this.#nodes.write(node);
    this.#arena.words[slot] = address;
    return address;
  }
}

interface Branch {
  readonly key: number;
  readonly group: Entry[];
}

/** Splits entries by their token at `at`. Keyed branches come first, the fullest in front: it is tried first. */
function partition(group: readonly Entry[], at: number): { modules: number[]; branches: Branch[] } {
  const [only] = group;
  if (group.length === 1 && only?.tokens.length === at) return { modules: [only.module], branches: [] };
  const modules: number[] = [];
  const byToken = new Map<number | string, Branch>();
  for (const entry of group) {
    if (entry.tokens.length === at) {
      modules.push(entry.module);
      continue;
    }
    const key = entry.tokens.charCodeAt(at);
    const token = key === SET ? tokenAt(entry.tokens, at) : key;
    const branch = byToken.get(token);
    if (branch) branch.group.push(entry);
    else byToken.set(token, { key, group: [entry] });
  }
  const branches = [...byToken.values()].sort(
    (a, b) => Number(isWildcard(a.key)) - Number(isWildcard(b.key)) || b.group.length - a.group.length,
  );
  return { modules: modules.length > 1 ? [...new Set(modules)] : modules, branches };
}
