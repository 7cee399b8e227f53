import { DriverError } from '../base/errors.ts';
import type { Mode } from './layout.ts';
import * as layout from './layout.ts';
import { clearSlot, firstWaiter, isAhead, wake, summarize, ticketOf, wakeHead } from './queue.ts';

// V8 folds a module's own constants into the code, but loads an imported one at every use.
const { FIRST_SLOT, SLOT_WORDS, SLOTS_USED, NEXT_TICKET, GATE, WRITER, WAKE, RESERVED } = layout;
const { STATE, OPEN, READING, WAIT, READ, WRITE, OVERDUE, TICKET, FUTEX, WRITING, THREAD } = layout;
const { slotsEnd } = layout;

/** About half a microsecond. Retrying sooner only drags cache lines away from the thread that can work. */
const PAUSE_LOADS = 64;

/**
 * One thread's side of the protocol between threads. No method waits, so that the blocking and the async forms drive
 * the same code.
 *
 * - A reader sets `READING` in its slot. A writer takes the gate, closes every other slot and waits until none reads.
 *   Whoever opens a slot checks the gate afterwards, so one of the two sees the other.
 * - A waiter sets its futex word, checks again, then sleeps. Whoever removes an obstacle wakes afterwards.
 * - Every shared write names its slot or can be recomputed, so `reap` can undo any prefix of a method.
 */
export class Slot {
  readonly #words: Int32Array;
  readonly #threadId: number;
  /** The index of the slot's first word; 0 while none is claimed. */
  at = 0;
  #hasGate = false;
  /** A copy of the slot's `WAIT` word. */
  #wait = 0;

  constructor(words: Int32Array, threadId: number) {
    this.#words = words;
    this.#threadId = threadId;
  }

  claim(): void {
    const words = this.#words;
    const slots = (words.length - FIRST_SLOT) / SLOT_WORDS;
    for (let index = 0; index < slots; index++) {
      const slot = FIRST_SLOT + index * SLOT_WORDS;
      if (Atomics.compareExchange(words, slot + THREAD, 0, this.#threadId + 1) !== 0) continue;
      for (let used = Atomics.load(words, SLOTS_USED); used <= index; ) {
        used = Atomics.compareExchange(words, SLOTS_USED, used, index + 1);
      }
      this.at = slot;
      return;
    }
    throw new DriverError(
      'ENOLCK',
      `rwsem: all ${slots} slots are in use by other threads; create the lock with more \`slots\`, ` +
        'and watch() each worker so that its slot is freed when it exits',
    );
  }

  /** Gives the slot back, and clears whatever a method that a stack overflow cut short has left in it. */
  vacate(): void {
    clearSlot(this.#words, this.at);
    this.at = this.#wait = 0;
    this.#hasGate = false;
  }

  /** A newcomer's first attempt to read. The slot must not be reading yet. In an open slot this is one atomic. */
  enterRead(): boolean {
    const state = Atomics.exchange(this.#words, this.at + STATE, OPEN | READING);
    return state === OPEN || this.#confirmRead(WRITER | RESERVED);
  }

  leaveRead(): void {
    if (Atomics.sub(this.#words, this.at + STATE, READING) === READING) this.#wakeWriter();
  }

  /** A newcomer's attempt to write. A failure may keep the gate, so follow it by `retry`, `enqueue` or `giveUp`. */
  enterWrite(): boolean {
    return (this.#hasGate || this.#takeGate(WRITER | RESERVED)) && this.#drain();
  }

  leaveWrite(): void {
    this.#words[this.at + WRITING] = 0;
    this.#releaseGate();
  }

  downgrade(): void {
    Atomics.store(this.#words, this.at + STATE, READING);
    this.leaveWrite();
  }

  /** A newcomer's further attempt, after a pause. */
  retry(mode: Mode, attempt: number): boolean {
    // Every thread waits for the writer that has the gate, so that writer's first pauses are short.
    const pause = this.#hasGate ? Math.min(4 * attempt, PAUSE_LOADS) : PAUSE_LOADS;
    for (let load = 0; load < pause; load++) Atomics.load(this.#words, SLOTS_USED);
    if (mode === WRITE) return this.enterWrite();
    // Check the gate first: setting `READING` in vain would delay the writer that this reader waits for.
    return (Atomics.load(this.#words, GATE) & (WRITER | RESERVED)) === 0 && this.enterRead();
  }

  /** Whether nobody writes or waits. */
  isQuiet(): boolean {
    return Atomics.load(this.#words, GATE) === 0;
  }

  /** Writes only if that takes no wait. */
  tryWrite(): boolean {
    // Without this check, a try that is bound to fail would turn readers away while it has the gate.
    for (let slot = FIRST_SLOT, end = slotsEnd(this.#words); slot < end; slot += SLOT_WORDS) {
      if (Atomics.load(this.#words, slot + STATE) & READING) return false;
    }
    if (this.enterWrite()) return true;
    this.giveUp();
    return false;
  }

  /** Joins the queue. Then `poll` until it succeeds, or `giveUp`. */
  enqueue(mode: Mode): void {
    const words = this.#words;
    // Readers that a writer keeps out share a ticket and enter together. Once that writer has left nobody
    // joins them, or a stream of readers would keep the ticket at the head.
    const batch = mode === READ && Atomics.load(words, GATE) & WRITER ? firstWaiter(words, READ) : 0;
    this.#publish((batch === 0 ? Atomics.add(words, NEXT_TICKET, TICKET) : ticketOf(batch)) | mode);
  }

  /** Stops newcomers from overtaking the queue until this waiter has been served. */
  requestHandoff(): void {
    this.#publish(this.#wait | OVERDUE);
  }

  /** A waiter's attempt. After a failure, sleep while the slot's `FUTEX` word is 1. */
  poll(): boolean {
    Atomics.store(this.#words, this.at + FUTEX, 1);
    if (!this.#hasGate && isAhead(firstWaiter(this.#words, READ | WRITE), this.#wait)) return false;
    if (!(this.#wait & WRITE ? this.#pollWrite() : this.#pollRead())) return false;
    this.#dequeue();
    return true;
  }

  /** Abandons an acquisition at any stage. */
  giveUp(): void {
    if (this.#wait !== 0) this.#dequeue();
    if (this.#hasGate) this.#releaseGate();
  }

  #pollRead(): boolean {
    while (!this.#awaitsWriter()) {
      if (this.#isReading()) return true;
      // The slot stays closed, so that its next read cannot overtake an overdue waiter.
      Atomics.store(this.#words, this.at + STATE, READING);
      if (this.#confirmRead(WRITER)) return true;
    }
    return false;
  }

  #pollWrite(): boolean {
    while (!this.#hasGate && !this.#takeGate(WRITER)) {
      if (this.#awaitsWriter()) return false;
    }
    return this.#drain();
  }

  /** Whether a writer has the gate; if so, it will wake the head of the queue when it leaves. */
  #awaitsWriter(): boolean {
    for (let gate = Atomics.load(this.#words, GATE); gate & WRITER; ) {
      const seen = Atomics.compareExchange(this.#words, GATE, gate, gate | WAKE);
      if (seen === gate) return true;
      gate = seen;
    }
    return false;
  }

  /** Checks the gate after `READING` was set in a closed slot, which a writer's scan may have passed already. */
  #confirmRead(obstacles: number): boolean {
    if ((Atomics.load(this.#words, GATE) & obstacles) === 0) return true;
    Atomics.store(this.#words, this.at + STATE, 0);
    this.#wakeWriter();
    return false;
  }

  #isReading(): boolean {
    return (Atomics.load(this.#words, this.at + STATE) & READING) !== 0;
  }

  #wakeWriter(): void {
    const writer = Atomics.load(this.#words, GATE) & WRITER;
    if (writer !== 0) wake(this.#words, writer);
  }

  #takeGate(obstacles: number): boolean {
    for (let gate = 0; (gate & obstacles) === 0; ) {
      const seen = Atomics.compareExchange(this.#words, GATE, gate, gate | this.at);
      if (seen === gate) {
        this.#hasGate = true;
        return true;
      }
      gate = seen;
    }
    return false;
  }

  /** The caller has the gate. Closes the other slots, and takes the write lock if nobody reads. */
  #drain(): boolean {
    const words = this.#words;
    const { at } = this;
    // Only this thread changes its own `READING`, so a plain load will do.
    let readers = words[at + STATE] ?? 0;
    for (let slot = FIRST_SLOT, end = slotsEnd(words); slot < end; slot += SLOT_WORDS) {
      if (slot === at) continue;
      const state = Atomics.load(words, slot + STATE);
      readers |= state & OPEN ? Atomics.and(words, slot + STATE, ~OPEN) : state;
    }
    if (readers & READING) return false;
    // A plain store will do: nothing is decided by this word until the thread has exited.
    words[at + WRITING] = 1;
    return true;
  }

  #releaseGate(): void {
    this.#hasGate = false;
    if (Atomics.compareExchange(this.#words, GATE, this.at, 0) !== this.at) this.#releaseToWaiters();
  }

  #releaseToWaiters(): void {
    const gate = Atomics.and(this.#words, GATE, ~(WRITER | WAKE));
    // `#drain` left this slot open, and its next read must not overtake an overdue waiter.
    if (gate & RESERVED) Atomics.and(this.#words, this.at + STATE, ~OPEN);
    if (gate & WAKE) wakeHead(this.#words);
  }

  #publish(wait: number): void {
    this.#wait = wait;
    Atomics.store(this.#words, this.at + WAIT, wait);
    summarize(this.#words);
  }

  #dequeue(): void {
    Atomics.store(this.#words, this.at + FUTEX, 0);
    this.#publish(0);
    // While this slot has the gate the next waiter could only go back to sleep, so `#releaseGate` wakes it.
    if (this.#hasGate) Atomics.or(this.#words, GATE, WAKE);
    else wakeHead(this.#words);
  }
}
