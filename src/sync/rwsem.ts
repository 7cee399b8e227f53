import type { Worker } from 'node:worker_threads';
import { DriverError } from '../base/errors.ts';
import { attach, watch } from './handles.ts';
import {
  createWords,
  FIRST_SLOT,
  MEASURED,
  type Mode,
  OWNER_DIED,
  openWords,
  READ,
  READING,
  SLOT_WORDS,
  STATE,
  slotsEnd,
  THREAD,
  WAIT,
  WRITE,
  WRITING,
} from './layout.ts';
import { type RwsemStats, readStats } from './meter.ts';
import type { ThreadLock } from './thread-lock.ts';

export interface RwsemOptions {
  /** How many threads can use the lock at once, at 128 bytes each. 128 by default. */
  readonly slots?: number;
  /** Count acquisitions and time waits and holds, for `stats()`. */
  readonly stats?: boolean;
}

export interface AcquireOptions {
  /** Ends the wait, which then rejects with the signal's reason. It has no effect on a lock once held. */
  readonly signal?: AbortSignal | undefined;
}

/** Who holds and who awaits a lock, by `threadId`. */
export interface RwsemOwners {
  readonly writer: number | null;
  readonly readers: readonly number[];
  readonly waiters: readonly number[];
}

/**
 * A fair read-write lock between threads that survives the death of any of them.
 * Holds belong to a thread: any of its handles or async contexts may release them.
 */
export class Rwsem {
  /** Pass this to other threads, for `Rwsem.attach`. */
  readonly buffer: SharedArrayBuffer;
  readonly #lock: ThreadLock;

  private constructor(words: Int32Array) {
    // SAFETY: `createWords` and `openWords` give views of shared memory alone.
    this.buffer = words.buffer as SharedArrayBuffer;
    this.#lock = attach(words, this);
  }

  static create({ slots = 128, stats = false }: RwsemOptions = {}): Rwsem {
    return new Rwsem(createWords(slots, stats));
  }

  /** A handle on the lock in `buffer`. A thread takes one slot, however often it attaches. */
  static attach(buffer: SharedArrayBuffer): Rwsem {
    return new Rwsem(openWords(buffer));
  }

  /** Frees this thread's slot for another. Using the lock again claims a new one. */
  detach(): void {
    if (!this.#lock.idle)
      throw new DriverError('EBUSY', 'rwsem: detach() while this thread holds or awaits the lock');
    this.#lock.vacateSlot();
  }

  /** When `worker` exits, whatever it held or awaited is released, and its slot is freed. */
  watch(worker: Worker): void {
    watch(worker, this.#lock.words);
  }

  /** Blocks the thread, so it is meant for workers. */
  downRead(): void {
    this.#lock.downRead();
  }

  /** Blocks the thread, so it is meant for workers. */
  downWrite(): void {
    this.#lock.downWrite();
  }

  /** Fails if anyone writes or waits. */
  tryDownRead(): boolean {
    return this.#lock.tryDown(READ);
  }

  tryDownWrite(): boolean {
    return this.#lock.tryDown(WRITE);
  }

  downReadAsync(options?: AcquireOptions): Promise<void> {
    return this.#downAsync(READ, options);
  }

  downWriteAsync(options?: AcquireOptions): Promise<void> {
    return this.#downAsync(WRITE, options);
  }

  upRead(): void {
    this.#lock.upRead();
  }

  upWrite(): void {
    this.#lock.upWrite();
  }

  /** Turns the write hold into a read hold, with no other writer in between. */
  downgradeWrite(): void {
    this.#lock.downgradeWrite();
  }

  /** Holds the lock for reading until `fn` has settled. */
  async read<T>(fn: () => T | PromiseLike<T>, options?: AcquireOptions): Promise<T> {
    await this.#lock.downAsync(READ, options?.signal);
    try {
      return await fn();
    } finally {
      this.#lock.upRead();
    }
  }

  /** Holds the lock for writing until `fn` has settled. `fn` may downgrade it. */
  async write<T>(fn: () => T | PromiseLike<T>, options?: AcquireOptions): Promise<T> {
    await this.#lock.downAsync(WRITE, options?.signal);
    try {
      return await fn();
    } finally {
      if (this.#lock.writing) this.#lock.upWrite();
      else this.#lock.upRead();
    }
  }

  /** True from a writer's death until `markConsistent()`: what the lock guards may be half changed. */
  get ownerDied(): boolean {
    return Atomics.load(this.#lock.words, OWNER_DIED) === 1;
  }

  markConsistent(): void {
    Atomics.store(this.#lock.words, OWNER_DIED, 0);
  }

  /** Whether any thread holds the lock. Like `owners()`, it is exact only while no other thread acts on it. */
  get isLocked(): boolean {
    const { writer, readers } = this.owners();
    return writer !== null || readers.length > 0;
  }

  owners(): RwsemOwners {
    const { words } = this.#lock;
    let writer: number | null = null;
    const readers: number[] = [];
    const waiters: number[] = [];
    for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
      const threadId = Atomics.load(words, slot + THREAD) - 1;
      if (threadId < 0) continue;
      if (Atomics.load(words, slot + WRITING) === 1) writer = threadId;
      if (Atomics.load(words, slot + STATE) & READING) readers.push(threadId);
      if (Atomics.load(words, slot + WAIT) !== 0) waiters.push(threadId);
    }
    return { writer, readers, waiters };
  }

  /** Totals over all threads since the lock was made; `undefined` unless it was made with `stats: true`. */
  stats(): RwsemStats | undefined {
    return this.#lock.words[MEASURED] ? readStats(this.#lock.words) : undefined;
  }

  #downAsync(mode: Mode, options: AcquireOptions | undefined): Promise<void> {
    try {
      return this.#lock.downAsync(mode, options?.signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
