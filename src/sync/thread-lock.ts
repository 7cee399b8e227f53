import { threadId } from 'node:worker_threads';
import { DriverError } from '../base/errors.ts';
import { BELL, MEASURED, type Mode, READ, WRITE } from './layout.ts';
import { Meter } from './meter.ts';
import { Requests } from './requests.ts';
import { Slot } from './slot.ts';

/** How long a waiter lets newcomers overtake it. Strict turns collapse with more threads than cores. */
const PATIENCE_MS = 4;
/** Bounds on the attempts made before sleeping; the most take some tens of microseconds. */
const MIN_SPINS = 8;
const MAX_SPINS = 512;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

const GRANTED = Promise.resolve();

/**
 * All that one thread holds and awaits of one lock. The slot stands for the whole thread: it reads while
 * any hold here does, and waits on behalf of the first async request alone.
 */
export class ThreadLock {
  readonly words: Int32Array;
  readonly #slot: Slot;
  readonly #meter: Meter | undefined;
  readonly #requests = new Requests(() => {
    this.#withdraw();
    this.#serve();
  });
  #reads = 0;
  #writing = false;
  #spins = MAX_SPINS;
  /** Set while the slot waits for a request. It keeps the thread alive, which `waitAsync` does not. */
  #timer: NodeJS.Timeout | undefined;
  #listening = false;

  constructor(words: Int32Array) {
    this.words = words;
    this.#slot = new Slot(words, threadId);
    this.#meter = words[MEASURED] ? new Meter(words) : undefined;
  }

  get idle(): boolean {
    return this.#reads === 0 && !this.#writing && !this.#requests.first;
  }

  claimSlot(): void {
    if (this.#slot.at === 0) this.#slot.claim();
  }

  /** The thread must be idle. Its next acquisition claims a slot again. */
  vacateSlot(): void {
    if (this.#slot.at !== 0) this.#slot.vacate();
  }

  downRead(): void {
    if (this.#mayAttempt() && this.#slot.enterRead()) this.#hold(READ, 0);
    else if (this.#writing) throw deadlock('downRead', 'writing');
    // A waiting writer waits for this thread, so queueing behind it would never end.
    else if (this.#reads > 0) this.#hold(READ, 0);
    else this.#block(READ);
  }

  downWrite(): void {
    if (this.#writing || this.#reads > 0) throw deadlock('downWrite', this.#writing ? 'writing' : 'reading');
    if (this.#mayAttempt() && this.#slot.enterWrite()) this.#hold(WRITE, 0);
    else this.#block(WRITE);
  }

  tryDown(mode: Mode): boolean {
    const slot = this.#slot;
    const got = this.#mayAttempt() && (mode === READ ? slot.isQuiet() && slot.enterRead() : slot.tryWrite());
    if (got) this.#hold(mode, 0);
    return got;
  }

  downAsync(mode: Mode, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    if (this.#mayAttempt() && this.#enter(mode)) {
      this.#hold(mode, 0);
      return GRANTED;
    }
    return new Promise((resolve, reject) => {
      const isFirst = !this.#requests.first;
      this.#requests.add({ mode, signal, since: this.#meter ? performance.now() : 0, resolve, reject });
      if (isFirst) this.#serve();
    });
  }

  upRead(): void {
    if (this.#reads === 0) throw notHeld('upRead', 'reading');
    this.#meter?.released(this.#slot.at, READ);
    if (--this.#reads > 0) return;
    this.#slot.leaveRead();
    if (this.#requests.first) this.#serve();
  }

  upWrite(): void {
    if (!this.#writing) throw notHeld('upWrite', 'writing');
    this.#meter?.released(this.#slot.at, WRITE);
    this.#writing = false;
    this.#slot.leaveWrite();
    if (this.#requests.first) this.#serve();
  }

  downgradeWrite(): void {
    if (!this.#writing) throw notHeld('downgradeWrite', 'writing');
    this.#meter?.released(this.#slot.at, WRITE);
    this.#writing = false;
    this.#slot.downgrade();
    this.#hold(READ, 0);
    this.#serve();
  }

  /** Whether nothing in this thread stands before a newcomer. */
  #mayAttempt(): boolean {
    this.claimSlot();
    return !this.#writing && this.#requests.first === undefined;
  }

  #enter(mode: Mode): boolean {
    return mode === READ ? this.#slot.enterRead() : this.#slot.enterWrite();
  }

  #hold(mode: Mode, since: number): void {
    if (mode === READ) this.#reads++;
    else this.#writing = true;
    this.#meter?.acquired(this.#slot.at, mode, since);
  }

  /** Retries for a while: longer when that has paid lately, and shorter when it has not. */
  #spin(mode: Mode): boolean {
    for (let left = this.#spins; left > 0; left--) {
      if (!this.#enter(mode)) continue;
      this.#spins = Math.min(MAX_SPINS, this.#spins * 2);
      return true;
    }
    this.#spins = Math.max(MIN_SPINS, this.#spins >> 1);
    return false;
  }

  #block(mode: Mode): void {
    const since = this.#meter ? performance.now() : 0;
    // Async requests cannot run while the thread blocks, so they must not keep a place ahead of it.
    if (this.#requests.first) this.#withdraw();
    if (!this.#spin(mode)) this.#sleepUntilGranted(mode);
    this.#hold(mode, since);
    if (this.#requests.first) this.#serve();
  }

  #sleepUntilGranted(mode: Mode): void {
    const slot = this.#slot;
    slot.enqueue(mode);
    let overdueAt = performance.now() + PATIENCE_MS;
    while (!slot.poll()) {
      const patience = overdueAt - performance.now();
      if (patience > 0) {
        Atomics.wait(this.words, slot.at + BELL, 1, patience);
      } else {
        slot.insist();
        overdueAt = Number.POSITIVE_INFINITY;
      }
    }
  }

  /** Grants requests from the front for as long as that takes no wait. */
  #serve(): void {
    const requests = this.#requests;
    while (requests.first && !this.#writing) {
      const { mode } = requests.first;
      if (!this.#advance(mode)) return;
      // Readers next to each other enter together.
      do {
        const request = requests.first;
        requests.remove(request);
        this.#hold(mode, request.since);
        request.resolve();
      } while (mode === READ && requests.first?.mode === READ);
    }
  }

  /** Takes the first request as far as it can go now. After a failure `#serve` runs again in due course. */
  #advance(mode: Mode): boolean {
    const slot = this.#slot;
    if (!this.#timer) {
      // No spin outlasts a hold of this very thread.
      if (this.#reads > 0 ? this.#enter(mode) : this.#spin(mode)) return true;
      slot.enqueue(mode);
      this.#timer = setTimeout(() => {
        slot.insist();
        this.#timer = setInterval(() => {}, LONGEST_TIMER_MS);
      }, PATIENCE_MS);
    }
    while (!slot.poll()) {
      if (this.#listen()) return false;
    }
    this.#stopWaiting();
    return true;
  }

  /** Has `#serve` run when the bell rings; false if it has rung already. */
  #listen(): boolean {
    if (this.#listening) return true;
    const { async, value } = Atomics.waitAsync(this.words, this.#slot.at + BELL, 1);
    if (!async) return false;
    this.#listening = true;
    void value.then(() => {
      this.#listening = false;
      this.#serve();
    });
    return true;
  }

  #withdraw(): void {
    // Behind this thread's own write a request has no place yet, and the gate is the writer's.
    if (this.#writing) return;
    this.#slot.giveUp();
    this.#stopWaiting();
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // A `waitAsync` cannot be cancelled, only woken.
    if (this.#listening) Atomics.notify(this.words, this.#slot.at + BELL);
  }
}

function deadlock(method: string, held: string): DriverError {
  return new DriverError(
    'EDEADLK',
    `rwsem: ${method}() would deadlock: this thread already holds the lock for ${held}`,
  );
}

function notHeld(method: string, wanted: string): DriverError {
  return new DriverError(
    'EPERM',
    `rwsem: ${method}() of a lock that is not held for ${wanted} by this thread`,
  );
}
