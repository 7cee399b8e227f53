/** What the lock suite asks of a contender, and what its threads answer. */

export interface LockWork {
  /**
   * - `mixed`: each thread reads or writes at random, through the blocking forms.
   * - `lone writer`: thread 0 writes, pauses for a millisecond and writes again; the others read.
   * - `async`: as `mixed`, by `tasks` async functions of one thread that each await inside the lock.
   */
  readonly kind: 'mixed' | 'lone writer' | 'async';
  readonly threads: number;
  readonly tasks: number;
  readonly writePercent: number;
  readonly holdUs: number;
}

/** One stretch of contention. Reading the clock costs more than a lock, so only some are `timed`. */
export interface Phase extends LockWork {
  readonly durationMs: number;
  readonly seed: number;
  readonly timed: boolean;
}

export interface ThreadResult {
  readonly acquired: number;
  readonly written: number;
  readonly elapsedMs: number;
  /** A count for each of `bucketOf`'s buckets. */
  readonly waits: ArrayLike<number>;
}

export interface PhaseResult {
  readonly threads: readonly ThreadResult[];
  /** The counter that every write adds one to, with no protection but the lock. */
  readonly counter: number;
  /** How often a holder saw another's write under way. */
  readonly overlaps: number;
}

export interface BlockingLock {
  downRead(): void;
  upRead(): void;
  downWrite(): void;
  upWrite(): void;
}

export interface AsyncLock {
  read(section: () => Promise<void>): Promise<void>;
  write(section: () => Promise<void>): Promise<void>;
}

/** A lock written in JavaScript. Its module exports it as `lock`, which each contending thread imports. */
export interface LockModule {
  readonly name: string;
  readonly url: string;
  create(): SharedArrayBuffer;
  blocking?(memory: SharedArrayBuffer): BlockingLock;
  async?(memory: SharedArrayBuffer): AsyncLock;
}

/** Acquisitions between two looks at the clock: enough to hide its cost, and no more. */
export function batchOf({ holdUs }: LockWork): number {
  return Math.ceil(256 / (1 + 20 * holdUs));
}

/** An acquisition writes when the low 20 bits of its xorshift32 number are below this. */
export function writeThresholdOf({ writePercent }: LockWork): number {
  return Math.round((writePercent / 100) * 2 ** 20);
}

/** The first state of a thread's or task's xorshift32, which must not be 0. */
export function firstRandom(seed: number, index: number): number {
  return Math.imul(seed + 1, 0x9e3779b1) ^ Math.imul(index + 1, 0x85ebca6b) || 1;
}
