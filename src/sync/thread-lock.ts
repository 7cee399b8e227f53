import { threadId } from 'node:worker_threads';
import { DriverError } from '../base/errors.ts';
import type { Mode } from './layout.ts';
import * as layout from './layout.ts';
import { Meter } from './meter.ts';
import { Requests } from './requests.ts';
import { Slot } from './slot.ts';

// V8 folds a module's own constants into the code, but loads an imported one at every use.
const { FUTEX, MEASURED, READ, WRITE } = layout;

/** How long a waiter lets newcomers overtake it. Strict FIFO is very slow with more threads than cores. */
const HANDOFF_AFTER_MS = 3;
/** Bounds on the attempts made before sleeping; the most take some tens of microseconds. */
const MIN_SPINS = 4;
const MAX_SPINS = 32;

const WRITING = -1;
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
  /** The number of read holds, or `WRITING`. */
  #holds = 0;
  /** Only true while the slot is claimed, no request waits and nothing is measured: the fast paths' one test. */
  #plain = false;
  #spins = MAX_SPINS;
  /** Set while the slot is queued for the first request. Fires when that request becomes overdue. */
  #timer: NodeJS.Timeout | undefined;
  #listening = false;

  constructor(words: Int32Array) {
    this.words = words;
    this.#slot = new Slot(words, threadId);
    this.#meter = words[MEASURED] ? new Meter(words) : undefined;
  }

  get idle(): boolean {
    return this.#holds === 0 && !this.#requests.first;
  }

  get writing(): boolean {
    return this.#holds === WRITING;
  }

  claimSlot(): void {
    if (this.#slot.at === 0) this.#slot.claim();
  }

  /** The thread must be idle. Its next acquisition claims a slot again. */
  vacateSlot(): void {
    this.#plain = false;
    if (this.#slot.at !== 0) this.#slot.vacate();
  }

  downRead(): void {
    if (this.#holds === 0 && this.#plain && this.#slot.enterRead()) this.#holds = 1;
    else this.#block(READ);
  }

  downWrite(): void {
    if (this.#holds === 0 && this.#plain && this.#slot.enterWrite()) this.#holds = WRITING;
    else this.#block(WRITE);
  }

  tryDown(mode: Mode): boolean {
    const slot = this.#slot;
    const got = this.#mayAttempt() && (mode === READ ? slot.isQuiet() && this.#enter(READ) : slot.tryWrite());
    if (got) this.#hold(mode, 0);
    return got;
  }

  downAsync(mode: Mode, signal: AbortSignal | undefined): Promise<void> {
    if (signal) checkSignal(signal);
    if (this.#mayAttempt() && this.#enter(mode)) {
      this.#hold(mode, 0);
      return GRANTED;
    }
    this.#plain = false;
    return new Promise((resolve, reject) => {
      const isFirst = !this.#requests.first;
      this.#requests.add({ mode, signal, since: this.#meter ? performance.now() : 0, resolve, reject });
      if (isFirst) this.#serve();
    });
  }

  upRead(): void {
    if (this.#holds === 1 && this.#plain) {
      this.#holds = 0;
      this.#slot.leaveRead();
    } else this.#release(READ);
  }

  upWrite(): void {
    if (this.#holds === WRITING && this.#plain) {
      this.#holds = 0;
      this.#slot.leaveWrite();
    } else this.#release(WRITE);
  }

  downgradeWrite(): void {
    if (this.#holds !== WRITING) throw notHeld('downgradeWrite', WRITE);
    this.#drop(WRITE);
    this.#slot.downgrade();
    this.#hold(READ, 0);
    this.#serve();
  }

  /** Whether nothing in this thread stands before a newcomer. */
  #mayAttempt(): boolean {
    this.claimSlot();
    if (this.#requests.first) return false;
    this.#plain = this.#meter === undefined;
    return this.#holds !== WRITING;
  }

  #enter(mode: Mode): boolean {
    if (mode === WRITE) return this.#slot.enterWrite();
    // Overlapping holds could keep the slot reading for ever, so a further hold may not overtake any waiter.
    return this.#holds > 0 ? this.#slot.isQuiet() : this.#slot.enterRead();
  }

  #hold(mode: Mode, since: number): void {
    this.#holds = mode === READ ? this.#holds + 1 : WRITING;
    this.#meter?.acquired(this.#slot.at, mode, since);
  }

  #drop(mode: Mode): void {
    this.#holds = mode === READ ? this.#holds - 1 : 0;
    this.#meter?.released(this.#slot.at, mode);
  }

  #release(mode: Mode): void {
    if (mode === READ ? this.#holds < 1 : this.#holds !== WRITING) {
      throw notHeld(mode === READ ? 'upRead' : 'upWrite', mode);
    }
    this.#drop(mode);
    if (this.#holds > 0) return;
    if (mode === READ) this.#slot.leaveRead();
    else this.#slot.leaveWrite();
    this.#serve();
  }

  /** Spins adaptively: for longer after a spin has succeeded, and for less after one has failed. */
  #spin(mode: Mode): boolean {
    for (let attempt = 0; attempt < this.#spins; attempt++) {
      if (!this.#slot.retry(mode, attempt)) continue;
      this.#spins = Math.min(MAX_SPINS, this.#spins * 2);
      return true;
    }
    this.#spins = Math.max(MIN_SPINS, this.#spins >> 1);
    return false;
  }

  #block(mode: Mode): void {
    if (this.#holds === WRITING) throw deadlock(mode, WRITE);
    if (this.#holds > 0) {
      if (mode === WRITE) throw deadlock(mode, READ);
      // A waiting writer waits for this thread, so queueing behind it would never end.
      this.#hold(READ, 0);
    } else if (!this.#plain && this.#mayAttempt() && this.#enter(mode)) this.#hold(mode, 0);
    else this.#waitFor(mode);
  }

  #waitFor(mode: Mode): void {
    const since = this.#meter ? performance.now() : 0;
    // Async requests cannot run while the thread blocks, so they must not keep a place ahead of it.
    if (this.#requests.first) this.#withdraw();
    if (!this.#spin(mode)) this.#sleepUntilGranted(mode);
    this.#hold(mode, since);
    this.#serve();
  }

  #sleepUntilGranted(mode: Mode): void {
    const slot = this.#slot;
    slot.enqueue(mode);
    let overdueAt = performance.now() + HANDOFF_AFTER_MS;
    while (!slot.poll()) {
      const remainingMs = overdueAt - performance.now();
      if (remainingMs > 0) {
        Atomics.wait(this.words, slot.at + FUTEX, 1, remainingMs);
      } else {
        slot.requestHandoff();
        overdueAt = Number.POSITIVE_INFINITY;
      }
    }
  }

  /** Grants requests from the front for as long as that takes no wait. */
  #serve(): void {
    const requests = this.#requests;
    while (requests.first && this.#holds !== WRITING) {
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
      // Spinning is useless while this thread holds the lock: the hold cannot end during the spin.
      if (this.#holds > 0 ? this.#enter(mode) : this.#spin(mode)) return true;
      slot.enqueue(mode);
      this.#timer = setTimeout(() => slot.requestHandoff(), HANDOFF_AFTER_MS);
    }
    while (!slot.poll()) {
      if (this.#listen()) return false;
    }
    this.#stopWaiting();
    return true;
  }

  /** Arranges for `#serve` to run when the slot is woken. Returns false if it has been woken already. */
  #listen(): boolean {
    if (this.#listening) return true;
    const { async, value } = Atomics.waitAsync(this.words, this.#slot.at + FUTEX, 1);
    if (!async) return false;
    this.#listening = true;
    void value.then(() => {
      this.#listening = false;
      this.#serve();
    });
    return true;
  }

  #withdraw(): void {
    // A request behind this thread's own write is not queued yet, and `giveUp` would release that write's gate.
    if (this.#holds === WRITING) return;
    this.#slot.giveUp();
    this.#stopWaiting();
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // A `waitAsync` cannot be cancelled, only woken.
    if (this.#listening) Atomics.notify(this.words, this.#slot.at + FUTEX);
  }
}

function checkSignal(signal: AbortSignal): void {
  if (typeof signal.throwIfAborted !== 'function') {
    throw new DriverError('EINVAL', 'rwsem: `signal` must be an AbortSignal');
  }
  signal.throwIfAborted();
}

const purposeOf = (mode: Mode) => (mode === READ ? 'reading' : 'writing');

function deadlock(mode: Mode, held: Mode): DriverError {
  const method = mode === READ ? 'downRead' : 'downWrite';
  return new DriverError(
    'EDEADLK',
    `rwsem: ${method}() would deadlock: this thread already holds the lock for ${purposeOf(held)}`,
  );
}

function notHeld(method: string, wanted: Mode): DriverError {
  return new DriverError(
    'EPERM',
    `rwsem: ${method}() of a lock that is not held for ${purposeOf(wanted)} by this thread`,
  );
}
