/**
 * The queue of waiting threads is the `WAIT` words of the slots, ordered by ticket, so there is no list to corrupt.
 * The gate's summary of the queue can be recomputed from those words, which is how a dead thread is cleaned up.
 */
import {
  FUTEX,
  FIRST_SLOT,
  GATE,
  OVERDUE,
  OWNER_DIED,
  QUEUED,
  RESERVED,
  SLOT_WORDS,
  STATE,
  slotsEnd,
  THREAD,
  TICKET,
  WAIT,
  WAKE,
  WRITER,
  WRITING,
} from './layout.ts';

export const ticketOf = (wait: number): number => wait & -TICKET;

/** Tickets wrap around, so they are compared by their difference. */
export const isAhead = (wait: number, other: number): boolean => ((ticketOf(wait) - ticketOf(other)) | 0) < 0;

/** The `WAIT` word of the first waiter that wants one of `modes`, or 0. */
export function firstWaiter(words: Int32Array, modes: number): number {
  let first = 0;
  for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
    const wait = Atomics.load(words, slot + WAIT);
    if (wait & modes && (first === 0 || isAhead(wait, first))) first = wait;
  }
  return first;
}

/** Wakes the slot's thread, if it asked for that. */
export function wake(words: Int32Array, slot: number): void {
  if (Atomics.compareExchange(words, slot + FUTEX, 1, 0) === 1) Atomics.notify(words, slot + FUTEX);
}

/** Wakes the head of the queue: one writer, or the readers that share the first ticket. */
export function wakeHead(words: Int32Array): void {
  let head = 0;
  let slots: number[] = [];
  for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
    const wait = Atomics.load(words, slot + WAIT);
    if (wait === 0) continue;
    if (head === 0 || isAhead(wait, head)) {
      head = wait;
      slots = [slot];
    } else if (!isAhead(head, wait)) slots.push(slot);
  }
  for (const slot of slots) wake(words, slot);
}

/**
 * Makes the gate's `QUEUED` and `RESERVED` agree with the slots. Call this after each change of a `WAIT` word. A scan
 * may be stale by the time its result is stored, so whoever stores a result scans again.
 */
export function summarize(words: Int32Array): void {
  for (;;) {
    let summary = 0;
    for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
      const wait = Atomics.load(words, slot + WAIT);
      if (wait !== 0) summary |= wait & OVERDUE ? QUEUED | RESERVED : QUEUED;
    }
    const gate = Atomics.load(words, GATE);
    if ((gate & (QUEUED | RESERVED)) === summary) return;
    Atomics.compareExchange(words, GATE, gate, (gate & ~(QUEUED | RESERVED)) | summary);
  }
}

/** Frees a slot and all that it held or awaited, wherever its thread stopped. No thread may be using the slot. */
export function clearSlot(words: Int32Array, slot: number): void {
  // Set `OWNER_DIED` before the gate opens, so that the next holder sees it.
  if (Atomics.load(words, slot + WRITING) === 1) Atomics.store(words, OWNER_DIED, 1);
  Atomics.store(words, slot + WRITING, 0);
  Atomics.store(words, slot + STATE, 0);
  Atomics.store(words, slot + WAIT, 0);
  if ((Atomics.load(words, GATE) & WRITER) === slot) Atomics.and(words, GATE, ~(WRITER | WAKE));
  summarize(words);
  // Wake everyone: the thread may have died owing a wake-up, even between clearing a futex word and notifying.
  for (let other = FIRST_SLOT, end = slotsEnd(words); other < end; other += SLOT_WORDS) {
    Atomics.store(words, other + FUTEX, 0);
    Atomics.notify(words, other + FUTEX);
  }
  Atomics.store(words, slot + THREAD, 0);
}

/** Cleans up after a thread that has exited. */
export function reap(words: Int32Array, threadId: number): void {
  for (let slot = FIRST_SLOT; slot < words.length; slot += SLOT_WORDS) {
    if (Atomics.load(words, slot + THREAD) === threadId + 1) clearSlot(words, slot);
  }
}
