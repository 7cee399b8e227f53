/**
 * Module names. A module is a small number, and a directory gives the address of its record:
 * SERIAL_AT LENGTH_AT | UTF-16, which loses nothing.
 */
import { type Arena, DIRECTORY, type Memory, SERIAL } from './memory.ts';

const SERIAL_AT = 0;
const LENGTH_AT = 1;
const HEADER = 2;

const recordWords = (name: string) => HEADER + ((name.length + 1) >> 1);
const recordOf = (memory: Memory, module: number) => memory.word(memory.word(DIRECTORY) + module);

/** Tells a module from an earlier one that had its number. */
export function serialOf(memory: Memory, module: number): number {
  return memory.word(recordOf(memory, module) + SERIAL_AT);
}

export function loadName(memory: Memory, module: number): string {
  const record = recordOf(memory, module);
  const length = memory.word(record + LENGTH_AT);
  return Buffer.from(memory.buffer, 4 * (record + HEADER), 2 * length).toString('utf16le');
}

/** The owner's side. Its caller holds the write lock over `add` and `delete`. */
export class Names {
  /** By module; `undefined` for a number that is free. */
  readonly list: (string | undefined)[] = [];
  deletions = 0;
  readonly #deletedAt: number[] = [];
  readonly #arena: Arena;
  readonly #free: number[] = [];
  #capacity = 16;

  constructor(arena: Arena) {
    this.#arena = arena;
    const directory = arena.allocate(this.#capacity);
    arena.words[DIRECTORY] = directory;
  }

  add(name: string): number {
    const arena = this.#arena;
    const module = this.#free.pop() ?? this.list.length;
    if (module === this.#capacity) this.#growDirectory();
    const record = arena.allocate(recordWords(name));
    const { words } = arena;
    words[SERIAL] = words[record + SERIAL_AT] = arena.word(SERIAL) + 1;
    words[record + LENGTH_AT] = name.length;
    Buffer.from(arena.buffer, 4 * (record + HEADER), 2 * name.length).write(name, 'utf16le');
    words[arena.word(DIRECTORY) + module] = record;
    this.#deletedAt[module] ??= 0;
    // A copy: a slice would keep the whole text of an alias file alive.
    this.list[module] = loadName(arena, module);
    return module;
  }

  delete(module: number): void {
    this.#arena.free(recordOf(this.#arena, module), recordWords(this.list[module] ?? ''));
    this.list[module] = undefined;
    this.#deletedAt[module] = ++this.deletions;
    this.#free.push(module);
  }

  /** Whether the module that had this number has gone since `deletions` had the value `since`. */
  wasDeleted(module: number, since: number): boolean {
    return (this.#deletedAt[module] ?? 0) > since;
  }

  #growDirectory(): void {
    const arena = this.#arena;
    const [old, directory] = [arena.word(DIRECTORY), arena.allocate(2 * this.#capacity)];
    arena.words.copyWithin(directory, old, old + this.#capacity);
    arena.words[DIRECTORY] = directory;
    arena.free(old, this.#capacity);
    this.#capacity *= 2;
  }
}
