import { DriverError, InputError, messageOf } from '../base/errors.ts';
import { forEachAlias, quote } from './alias-file.ts';
import { Arena, CAPACITY_BYTES } from './memory.ts';
import { Names } from './names.ts';
import { compilePattern } from './pattern.ts';
import { type Entry, Trie } from './trie.ts';

/** More than a pattern needs besides its tokens: a leaf, a fork, and a tail for each. */
const PATTERN_OVERHEAD_BYTES = 96;

interface Module {
  readonly id: number;
  /** Its compiled patterns. Those from a file are not kept twice: they are read back from the trie. */
  patterns: Set<string> | undefined;
}

export function compileOrExplain(pattern: string): string {
  try {
    return compilePattern(pattern);
  } catch (error) {
    throw new InputError(`bad pattern ${quote(pattern)}: ${messageOf(error)}`);
  }
}

/** The owner's side of an index. Its caller holds the write lock over `add` and `remove`. */
export class Table {
  readonly arena = new Arena();
  readonly names = new Names(this.arena);
  readonly #modules = new Map<string, Module>();
  readonly #trie: Trie;

  constructor(text: string, file: string | undefined) {
    const entries: Entry[] = [];
    let bytes = 0;
    forEachAlias(text, file, (pattern, name) => {
      const tokens = compileOrExplain(pattern);
      this.#needRoom((bytes += tokens.length + PATTERN_OVERHEAD_BYTES));
      entries.push({ tokens, module: (this.#modules.get(name) ?? this.#register(name, undefined)).id });
    });
    this.#trie = new Trie(this.arena, entries);
  }

  add(name: string, compiled: readonly string[]): void {
    if (compiled.length === 0) return;
    this.#needRoom(
      compiled.reduce((sum, { length }) => sum + length + PATTERN_OVERHEAD_BYTES, 2 * name.length),
    );
    const module = this.#modules.get(name) ?? this.#register(name, new Set());
    for (const tokens of compiled) {
      this.#trie.insert({ tokens, module: module.id });
      module.patterns?.add(tokens);
    }
  }

  /** Does the slow part of removing a module that came from a file. It needs no lock. */
  prepareRemoval(name: string): Set<string> | undefined {
    const module = this.#modules.get(name);
    return module && (module.patterns ??= new Set(this.#trie.patternsOf(module.id)));
  }

  remove(name: string): void {
    const module = this.#modules.get(name);
    if (!module) return;
    for (const tokens of this.prepareRemoval(name) ?? []) this.#trie.erase({ tokens, module: module.id });
    this.#modules.delete(name);
    this.names.delete(module.id);
  }

  #register(name: string, patterns: Set<string> | undefined): Module {
    const module = { id: this.names.add(name), patterns };
    this.#modules.set(this.names.list[module.id] ?? name, module);
    return module;
  }

  #needRoom(bytes: number): void {
    if (this.arena.liveBytes + bytes <= CAPACITY_BYTES) return;
    throw new DriverError('ENOSPC', `an alias index holds at most ${CAPACITY_BYTES >> 20} MB`);
  }
}
