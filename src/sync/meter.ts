import { COUNTERS, FIRST_SLOT, type Mode, READ, SLOT_WORDS, slotsEnd, WRITE } from './layout.ts';

export interface RwsemModeStats {
  readonly acquired: number;
  /** Acquisitions that failed their first attempt. */
  readonly contended: number;
  readonly waitMs: number;
  readonly maxWaitMs: number;
  /** Summed over holds, so overlapping reads can add up to more than the time that passed. */
  readonly holdMs: number;
}

export interface RwsemStats {
  readonly read: RwsemModeStats;
  readonly write: RwsemModeStats;
}

const ACQUIRED = 0;
const CONTENDED = 1;
const WAIT_MS = 2;
const MAX_WAIT_MS = 3;
const HOLD_MS = 4;
const PER_MODE = 5;

const countersOf = (slot: number, mode: Mode): number =>
  (slot + COUNTERS) / 2 + (mode === READ ? 0 : PER_MODE);

/** Keeps one thread's counters. They lie in its slot, so measuring shares no memory between threads. */
export class Meter {
  readonly #counters: Float64Array;
  #holds = 0;
  #changed = 0;

  constructor(words: Int32Array) {
    this.#counters = new Float64Array(words.buffer);
  }

  /** `since` is when the wait began, or 0 if there was none. */
  acquired(slot: number, mode: Mode, since: number): void {
    const at = countersOf(slot, mode);
    const now = this.#changeHolds(at, 1);
    this.#add(at + ACQUIRED, 1);
    if (since === 0) return;
    this.#add(at + CONTENDED, 1);
    this.#add(at + WAIT_MS, now - since);
    this.#counters[at + MAX_WAIT_MS] = Math.max(this.#counters[at + MAX_WAIT_MS] ?? 0, now - since);
  }

  released(slot: number, mode: Mode): void {
    this.#changeHolds(countersOf(slot, mode), -1);
  }

  /** A release does not say which read it ends, so hold time is the number of holds integrated over time. */
  #changeHolds(at: number, by: number): number {
    const now = performance.now();
    this.#add(at + HOLD_MS, this.#holds * (now - this.#changed));
    this.#holds += by;
    this.#changed = now;
    return now;
  }

  #add(index: number, amount: number): void {
    this.#counters[index] = (this.#counters[index] ?? 0) + amount;
  }
}

/** The totals of all threads, those that have exited included. */
export function readStats(words: Int32Array): RwsemStats {
  const counters = new Float64Array(words.buffer);
  const total = (mode: Mode, counter: number, combine = (a: number, b: number) => a + b) => {
    let value = 0;
    for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
      value = combine(value, counters[countersOf(slot, mode) + counter] ?? 0);
    }
    return value;
  };
  const of = (mode: Mode): RwsemModeStats => ({
    acquired: total(mode, ACQUIRED),
    contended: total(mode, CONTENDED),
    waitMs: total(mode, WAIT_MS),
    maxWaitMs: total(mode, MAX_WAIT_MS, Math.max),
    holdMs: total(mode, HOLD_MS),
  });
  return { read: of(READ), write: of(WRITE) };
}
