import { DriverError, InputError } from '../base/errors.ts';
import { Rwsem } from '../sync/index.ts';
import { toAnswer } from './answer.ts';
import { Memory } from './memory.ts';
import { loadName, serialOf } from './names.ts';
import { loadQuery } from './query.ts';
import { search } from './search.ts';
import { compileOrExplain, Table } from './table.ts';

/** What another thread needs to read an index. It can be posted, or be part of `workerData`. */
export interface SharedAliasIndex {
  readonly memory: SharedArrayBuffer;
  readonly lock: SharedArrayBuffer;
}

const tables = new WeakMap<AliasIndex, Table>();

/** The owner's side of `index`; `EPERM` in a thread that has only attached to it. */
export function tableOf(index: AliasIndex): Table {
  const table = tables.get(index);
  if (!table)
    throw new DriverError('EPERM', 'only the thread that made an alias index can change or pool it');
  return table;
}

export function needString(what: string, value: unknown): void {
  if (typeof value !== 'string') throw new InputError(`${what} must be a string, not ${typeof value}`);
}

/**
 * Finds the modules whose patterns match a modalias, as libkmod does. It lives in shared memory: the thread
 * that made it changes it under `lock`, and any thread reads it.
 */
export class AliasIndex {
  /** Readers in other threads hold it shared. Give it each of their workers to `watch`. */
  readonly lock: Rwsem;
  readonly #memory: Memory;
  readonly #table: Table | undefined;
  /** In an attached thread, the names that it has decoded and their serials, by module. */
  readonly #decoded: string[] = [];
  readonly #serials: number[] = [];

  private constructor(memory: Memory, lock: Rwsem, table?: Table) {
    this.lock = lock;
    this.#memory = memory;
    this.#table = table;
    if (table) tables.set(this, table);
  }

  static create(): AliasIndex {
    return AliasIndex.parse('');
  }

  /** Reads the text of a `modules.alias` file. A malformed line throws, with `file` and the line's number. */
  static parse(text: string, options: { readonly file?: string | undefined } = {}): AliasIndex {
    needString('the text of an alias file', text);
    const table = new Table(text, options.file);
    return new AliasIndex(table.arena, Rwsem.create(), table);
  }

  /** In a worker, reads the index whose `shared` this is. Its `lookup` blocks while the owner writes. */
  static attach(shared: SharedAliasIndex): AliasIndex {
    if (!(shared?.memory instanceof SharedArrayBuffer && shared.memory.growable)) {
      throw new InputError("AliasIndex.attach needs the 'shared' property of an index");
    }
    return new AliasIndex(new Memory(shared.memory), Rwsem.attach(shared.lock));
  }

  get shared(): SharedAliasIndex {
    return { memory: this.#memory.buffer, lock: this.lock.buffer };
  }

  /** The size of its shared memory, the lock's included. */
  get byteLength(): number {
    return this.#memory.buffer.byteLength + this.lock.buffer.byteLength;
  }

  /** Every module that has a matching pattern: sorted bytewise, each once. */
  lookup(modalias: string): string[] {
    needString('a modalias', modalias);
    // The owner needs no lock: it is the only writer, and each change is one synchronous step.
    if (!this.#table) return this.#lookupAttached(modalias);
    const { items, length } = search(this.#memory, loadQuery(modalias));
    return toAnswer(this.#table.names.list, items, 0, length);
  }

  /** Gives `module` more patterns: all of them, or none if one is malformed. Changes apply in call order. */
  async add(module: string, patterns: readonly string[]): Promise<void> {
    const table = tableOf(this);
    needString('a module name', module);
    if (!Array.isArray(patterns)) throw new InputError('patterns must be an array of strings');
    for (const pattern of patterns) needString('a pattern', pattern);
    const compiled = patterns.map(compileOrExplain);
    await this.lock.write(() => table.add(module, compiled));
  }

  /** Takes out every pattern of `module`, if it has any. */
  async remove(module: string): Promise<void> {
    const table = tableOf(this);
    needString('a module name', module);
    table.prepareRemoval(module);
    await this.lock.write(() => table.remove(module));
  }

  #lookupAttached(modalias: string): string[] {
    const memory = this.#memory;
    this.lock.downRead();
    try {
      memory.refresh();
      const { items, length } = search(memory, loadQuery(modalias));
      for (let i = 0; i < length; i++) {
        // SAFETY: the search filled `length` of `items`.
        const module = items[i]!;
        const serial = serialOf(memory, module);
        if (this.#serials[module] !== serial) this.#decoded[module] = loadName(memory, module);
        this.#serials[module] = serial;
      }
      return toAnswer(this.#decoded, items, 0, length);
    } finally {
      this.lock.upRead();
    }
  }
}
