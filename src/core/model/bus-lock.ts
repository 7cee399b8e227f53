/**
 * A bus's rwsem, and how the core avoids deadlock on it.
 *
 * The core holds the rwsem over each callback of the bus's drivers: shared, or exclusively on a `serial` bus. A
 * queued writer blocks new readers, so a holder must never wait for anything that needs a second hold. The core
 * itself keeps to that by dealing with children and consumers before it takes the lock. A driver can still break it:
 * its callback calls a supplier, the supplier is restarting, and the restart's probe needs the rwsem.
 *
 * So such a call yields: it rejects `EAGAIN` instead of waiting, and the probe that made it is tried again once the
 * supplier is back. The callback may also be further up a chain of calls. An op that serves a callback inherits that
 * callback's locks, and as it cannot be told which op in a worker makes a call, all calls of that device do. Those
 * may really be the host's, so they wait as usual, and yield only when some callback has to queue for the lock.
 */
import { Rwsem } from '../../sync/index.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { Binding } from '../bind/binding.ts';
import type { BusType } from './bus-type.ts';
import type { DeviceNode } from './device.ts';

export class BusLock {
  readonly rwsem = Rwsem.create();
  readonly #type: BusType;
  #waitingCallbacks = 0;
  /** Calls that wait for a restart, while a holder of this lock may be waiting for them. */
  readonly #yielders = new Set<() => void>();

  constructor(type: BusType) {
    this.#type = type;
  }

  get contended(): boolean {
    return this.#waitingCallbacks > 0;
  }

  /** The caller holds `device`'s mutex. `section` must wait for nothing but the worker. */
  async run<T>(device: DeviceNode, section: () => Promise<T>): Promise<T> {
    const { rwsem } = this;
    const { serial, name } = this.#type;
    if (!(serial ? rwsem.tryDownWrite() : rwsem.tryDownRead())) {
      const acquired = device.model.span('lock', `wait for bus ${name}`, device.name);
      // This callback may be part of the very restart that those calls wait for.
      for (const yieldCall of this.#yielders) yieldCall();
      this.#waitingCallbacks++;
      try {
        await (serial ? rwsem.downWriteAsync() : rwsem.downReadAsync());
      } finally {
        this.#waitingCallbacks--;
      }
      acquired?.();
    }
    try {
      return await section();
    } finally {
      if (serial) rwsem.upWrite();
      else rwsem.upRead();
    }
  }

  onContention(yieldCall: () => void): void {
    this.#yielders.add(yieldCall);
  }

  offContention(yieldCall: () => void): void {
    this.#yielders.delete(yieldCall);
  }
}

/** The bus locks that may stay held until the requests of one attachment are answered. */
export class HeldLocks {
  readonly #attachment: Attachment;
  /** For each lock, how many ops in flight serve a callback that holds it. */
  #inherited: Map<BusLock, number> | undefined;
  #blockedOn: Binding | undefined;
  #timesBlocked = 0;

  constructor(attachment: Attachment) {
    this.#attachment = attachment;
  }

  get all(): BusLock[] {
    const { callback, binding } = this.#attachment;
    return [...(callback ? [binding.driver.bus.lock] : []), ...(this.#inherited?.keys() ?? [])];
  }

  /** The last supplier that failed one of its calls by restarting, while a lock was held. */
  get blockedOn(): Binding | undefined {
    return this.#blockedOn;
  }

  get timesBlocked(): number {
    return this.#timesBlocked;
  }

  inherit(locks: readonly BusLock[], change: 1 | -1): void {
    for (const lock of locks) {
      const count = ((this.#inherited ??= new Map<BusLock, number>()).get(lock) ?? 0) + change;
      if (count > 0) this.#inherited.set(lock, count);
      else this.#inherited.delete(lock);
    }
  }

  markBlocked(supplier: Binding | undefined): void {
    this.#blockedOn = supplier;
    this.#timesBlocked++;
  }
}

/** A consumer's call to its supplier, as the rule above sees it. */
export class NestedCall {
  readonly caller: Attachment;
  readonly #locks: readonly BusLock[];
  readonly #yield: () => void;
  #timesBlockedAtEntry = 0;

  constructor(caller: Attachment, supplier: Binding, onYield: () => void) {
    this.caller = caller;
    this.#locks = caller.heldLocks.all;
    this.#yield = () => {
      this.#block(supplier);
      onYield();
    };
  }

  /** The supplier cannot serve now. False when the call may not wait for it, and has yielded. */
  beginWait(): boolean {
    if (this.caller.callback || this.#locks.some((lock) => lock.contended)) {
      this.#yield();
      return false;
    }
    for (const lock of this.#locks) lock.onContention(this.#yield);
    return true;
  }

  endWait(): void {
    for (const lock of this.#locks) lock.offContention(this.#yield);
  }

  enter({ heldLocks }: Attachment): void {
    this.#timesBlockedAtEntry = heldLocks.timesBlocked;
    heldLocks.inherit(this.#locks, 1);
  }

  leave({ heldLocks }: Attachment): void {
    heldLocks.inherit(this.#locks, -1);
  }

  /** The op failed. If a restart caused that, here or further down the chain, the caller's probe is not to blame. */
  failed({ binding, heldLocks }: Attachment, supplierDied: boolean): void {
    if (supplierDied) this.#block(binding);
    else if (heldLocks.timesBlocked > this.#timesBlockedAtEntry) this.#block(heldLocks.blockedOn);
  }

  #block(supplier: Binding | undefined): void {
    if (this.caller.callback || this.#locks.length > 0) this.caller.heldLocks.markBlocked(supplier);
  }
}
