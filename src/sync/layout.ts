/**
 * A lock's shared memory, as 32-bit words: a header, the gate, then a slot for each thread.
 * The gate and each slot lie 128 bytes apart, as processors fetch cache lines in pairs.
 */
import { threadId } from 'node:worker_threads';
import { DriverError } from '../base/errors.ts';

const STRIDE = 32;

// The header. After creation only `SLOTS_USED` and `OWNER_DIED` change, and rarely.
const MAGIC = 0;
/** Three words that identify the lock, since each posted copy of its buffer is a different object. */
const ID = 1;
export const MEASURED = 4;
/** One more than the highest slot ever claimed, so that a scan skips the rest. */
export const SLOTS_USED = 5;
export const OWNER_DIED = 6;

/** The word that names the writer, and its bits. */
export const GATE = STRIDE;
/** The slot that writes, or waits for the readers to leave, as the index of its first word. */
export const WRITER = 0xfffff;
/** The head of the queue sleeps until that writer leaves. */
export const WAKE = 1 << 20;
/** Some slot waits. */
export const QUEUED = 1 << 21;
/** Some slot has waited too long: newcomers must queue. */
export const RESERVED = 1 << 22;
export const NEXT_TICKET = GATE + 1;

/** The first word of a slot, and its bits. */
export const STATE = 0;
/** The slot may start reading without a look at the gate. A writer clears this in every other slot. */
export const OPEN = 1;
export const READING = 2;
/** 0, or the slot's place in the queue: a ticket, with the bits below. */
export const WAIT = 1;
export const READ = 1;
export const WRITE = 2;
export const OVERDUE = 4;
export const TICKET = 8;
/** The futex word, on which the slot's thread sleeps: 1 while the thread wants to be woken. */
export const FUTEX = 2;
/** 1 while the slot holds the lock for writing, and not just the gate. */
export const WRITING = 3;
/** 0 for a free slot, or its thread's id plus one. */
export const THREAD = 4;
/** The rest of a slot, from this even word on, holds its counters as doubles. */
export const COUNTERS = 8;

export type Mode = typeof READ | typeof WRITE;

export const FIRST_SLOT = 2 * STRIDE;
export const SLOT_WORDS = STRIDE;
const MAX_SLOTS = 4096;
/** "rws" and the version of this layout. */
const MAGIC_VALUE = 0x72777301;

let created = 0;

export function createWords(slots: number, measured: boolean): Int32Array {
  if (!Number.isInteger(slots) || slots < 1 || slots > MAX_SLOTS) {
    throw new DriverError(
      'EINVAL',
      `rwsem: slots must be a whole number from 1 to ${MAX_SLOTS}, not ${slots}`,
    );
  }
  const words = new Int32Array(new SharedArrayBuffer(4 * (FIRST_SLOT + slots * SLOT_WORDS)));
  words[MAGIC] = MAGIC_VALUE;
  // The random word tells apart the locks of two copies of this module.
  words.set([threadId, ++created, Math.random() * 2 ** 32], ID);
  words[MEASURED] = Number(measured);
  return words;
}

export function openWords(buffer: SharedArrayBuffer): Int32Array {
  const fits =
    Object.prototype.toString.call(buffer) === '[object SharedArrayBuffer]' &&
    buffer.byteLength > 4 * FIRST_SLOT &&
    buffer.byteLength % (4 * SLOT_WORDS) === 0;
  const words = fits ? new Int32Array(buffer) : undefined;
  if (words?.[MAGIC] === MAGIC_VALUE) return words;
  throw new DriverError('EINVAL', 'rwsem: attach() takes the `buffer` of a lock made by Rwsem.create()');
}

export function lockId(words: Int32Array): string {
  return words.subarray(ID, ID + 3).join();
}

/** Where the slots that were ever claimed end. */
export function slotsEnd(words: Int32Array): number {
  return FIRST_SLOT + Atomics.load(words, SLOTS_USED) * SLOT_WORDS;
}
