import { DriverError } from '../base/errors.ts';
import {
  BELL,
  FIRST_SLOT,
  GATE,
  type Mode,
  NEXT_TICKET,
  OPEN,
  OVERDUE,
  READ,
  READING,
  RESERVED,
  SLOT_WORDS,
  SLOTS_USED,
  STATE,
  slotsEnd,
  THREAD,
  TICKET,
  WAIT,
  WAKE,
  WRITE,
  WRITER,
  WRITING,
} from './layout.ts';
import { clearSlot, firstWaiter, isAhead, ring, summarize, ticketOf, wakeHead } from './queue.ts';

/**
 * One thread's side of the protocol between threads. No method waits, so that the blocking and the async
 * forms drive the same code.
 *
 * - A reader sets `READING` in its slot. A writer takes the gate, closes every other slot and waits until
 *   none reads. Whoever opens a slot looks at the gate afterwards, so one of the two sees the other.
 * - A waiter arms its bell, looks again, then sleeps. Whoever removes an obstacle rings afterwards.
 * - Every shared write names its slot or can be worked out again, so `reap` can undo any prefix of a method.
 */
export class Slot {
  readonly #words: Int32Array;
  readonly #threadId: number;
  /** The index of the slot's first word; 0 while none is claimed. */
  at = 0;
  #reading = false;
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

  /** Gives the slot back, with whatever a method left in it that a stack overflow cut short. */
  vacate(): void {
    clearSlot(this.#words, this.at);
    this.at = this.#wait = 0;
    this.#reading = this.#hasGate = false;
  }

  /** A newcomer's attempt to read, which may overtake waiters that are not overdue. */
  enterRead(): boolean {
    // Overlapping holds could keep the slot reading for ever, so one more overtakes nobody.
    if (this.#reading) return this.isQuiet();
    if (Atomics.compareExchange(this.#words, this.at + STATE, OPEN, OPEN | READING) !== OPEN) {
      return this.#openAndRead(WRITER | RESERVED);
    }
    this.#reading = true;
    return true;
  }

  leaveRead(): void {
    this.#reading = false;
    if (Atomics.compareExchange(this.#words, this.at + STATE, OPEN | READING, OPEN) !== (OPEN | READING)) {
      this.#closeAndRingWriter();
    }
  }

  /** A newcomer's attempt to write. One that fails may keep the gate: try again, `enqueue` or `giveUp`. */
  enterWrite(): boolean {
    return (this.#hasGate || this.#takeGate(WRITER | RESERVED)) && this.#drain();
  }

  leaveWrite(): void {
    this.#words[this.at + WRITING] = 0;
    this.#releaseGate();
  }

  downgrade(): void {
    Atomics.store(this.#words, this.at + STATE, READING);
    this.#reading = true;
    this.leaveWrite();
  }

  /** Whether nobody writes or waits. */
  isQuiet(): boolean {
    return Atomics.load(this.#words, GATE) === 0;
  }

  /** Writes only if that takes no wait. */
  tryWrite(): boolean {
    // Without this look, a try that is bound to fail would turn readers away while it has the gate.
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
  insist(): void {
    this.#publish(this.#wait | OVERDUE);
  }

  /** A waiter's attempt. After a failure, sleep while the slot's `BELL` is 1. */
  poll(): boolean {
    Atomics.store(this.#words, this.at + BELL, 1);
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
      if (this.#reading || this.#openAndRead(WRITER)) return true;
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

  #openAndRead(obstacles: number): boolean {
    if (Atomics.load(this.#words, GATE) & obstacles) return false;
    Atomics.store(this.#words, this.at + STATE, OPEN | READING);
    // A writer that took the gate since the first look may have passed this slot already.
    this.#reading = (Atomics.load(this.#words, GATE) & WRITER) === 0;
    if (!this.#reading) this.#closeAndRingWriter();
    return this.#reading;
  }

  #closeAndRingWriter(): void {
    Atomics.store(this.#words, this.at + STATE, 0);
    const writer = Atomics.load(this.#words, GATE) & WRITER;
    if (writer !== 0) ring(this.#words, writer);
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

  /** With the gate: closes the other slots, and holds the lock if nobody reads. */
  #drain(): boolean {
    const words = this.#words;
    const { at } = this;
    let readers = this.#reading ? READING : 0;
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
    const gate = Atomics.and(this.#words, GATE, ~(WRITER | WAKE));
    // `drain` left this slot open, and it must not overtake an overdue waiter either.
    if (gate & RESERVED) Atomics.and(this.#words, this.at + STATE, ~OPEN);
    if (gate & WAKE) wakeHead(this.#words);
  }

  #publish(wait: number): void {
    this.#wait = wait;
    Atomics.store(this.#words, this.at + WAIT, wait);
    summarize(this.#words);
  }

  #dequeue(): void {
    Atomics.store(this.#words, this.at + BELL, 0);
    this.#publish(0);
    // With the gate, the next in line could only go back to sleep; `releaseGate` wakes it.
    if (this.#hasGate) Atomics.or(this.#words, GATE, WAKE);
    else wakeHead(this.#words);
  }
}
