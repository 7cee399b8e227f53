/** The calls that one worker has yet to answer, with one timer for all their deadlines. */
import type { DriverError } from '../base/errors.ts';
import type { AttachmentId } from '../core/driver-interface.ts';
import { clearTimeout, setImmediate, setTimeout } from '../base/clock.ts';
import { type Blame, nextId, type Ticket } from '../transport/protocol.ts';
import type { HostClock } from './host-clock.ts';
import type { Run } from './progress.ts';

/** The least time between two sweeps for overdue calls. */
const SWEEP_MS = 5;
const MIN_SLOTS = 16;

export interface Caller {
  resolve(value: unknown): void;
  reject(error: DriverError): void;
}

export interface PendingCall {
  /** 0 until `PendingCalls.add` assigns one. */
  ticket: Ticket;
  readonly caller: Caller;
  readonly attachment: AttachmentId | undefined;
  /** A callback's name, or `op`. */
  readonly callback: string;
  readonly op: string | undefined;
  /** On the host's clock. `Infinity` until it begins, for a call whose time starts then. */
  deadline: number;
  /** Set on such a call when it begins. */
  run?: Run | undefined;
}

export function blameOf({ attachment, callback, op }: PendingCall): Blame {
  return { attachment, callback: op === undefined ? callback : `op:${op}` };
}

const emptySlots = (length: number) => new Array<PendingCall | undefined>(length).fill(undefined);

export class PendingCalls {
  size = 0;
  /** Indexed by ticket modulo the length, a power of two. A `Map` would rehash constantly as calls come and go. */
  #slots = emptySlots(MIN_SLOTS);
  readonly clock: HostClock;
  /** Hears when a call that has a `run` is taken. */
  onTaken: (call: PendingCall) => void = () => {};
  readonly #overdue: (call: PendingCall) => void;
  #lastTicket = 0;
  #ticketWhenAsked = 0;
  #timer: NodeJS.Timeout | undefined;
  #sweepAt = Infinity;

  /** `overdue` must `take` the call or extend its deadline; otherwise the next sweep reports the call again. */
  constructor(clock: HostClock, overdue: (call: PendingCall) => void) {
    this.clock = clock;
    this.#overdue = overdue;
  }

  add(call: PendingCall): Ticket {
    if (++this.size * 2 > this.#slots.length) this.#grow();
    const slots = this.#slots;
    let ticket = nextId(this.#lastTicket);
    while (slots[ticket & (slots.length - 1)]) ticket = nextId(ticket);
    slots[ticket & (slots.length - 1)] = call;
    if (call.deadline < this.#sweepAt) this.#arm(call.deadline);
    return (call.ticket = this.#lastTicket = ticket);
  }

  /** Whether a call has been pending since this was last asked. */
  wasUsed(): boolean {
    const used = this.size > 0 || this.#lastTicket !== this.#ticketWhenAsked;
    this.#ticketWhenAsked = this.#lastTicket;
    return used;
  }

  get(ticket: Ticket): PendingCall | undefined {
    const call = this.#slots[ticket & (this.#slots.length - 1)];
    return call?.ticket === ticket ? call : undefined;
  }

  /** Oldest first. */
  values(): PendingCall[] {
    return this.#slots.filter((call) => call !== undefined).sort((a, b) => a.ticket - b.ticket);
  }

  take(ticket: Ticket): PendingCall | undefined {
    const call = this.get(ticket);
    if (!call) return undefined;
    this.#slots[ticket & (this.#slots.length - 1)] = undefined;
    this.size--;
    if (call.run) this.onTaken(call);
    return call;
  }

  setDeadline(call: PendingCall, deadline: number): void {
    call.deadline = deadline;
    if (deadline < this.#sweepAt) this.#arm(deadline);
  }

  rejectAll(errorFor: () => DriverError): void {
    const calls = this.values();
    this.#slots = emptySlots(MIN_SLOTS);
    this.size = 0;
    clearTimeout(this.#timer);
    this.#sweepAt = Infinity;
    for (const { caller } of calls) caller.reject(errorFor());
  }

  #grow(): void {
    const slots = emptySlots(this.#slots.length * 4);
    for (const call of this.#slots) if (call) slots[call.ticket & (slots.length - 1)] = call;
    this.#slots = slots;
  }

  #arm(time: number): void {
    clearTimeout(this.#timer);
    this.#sweepAt = time;
    // Sweep from an immediate, so that an answer that arrived while the host was busy is read first.
    const delayMs = Math.min(2 ** 31 - 1, Math.max(1, Math.ceil(time - this.clock.read())));
    this.#timer = setTimeout(() => setImmediate(this.#sweep), delayMs).unref();
  }

  readonly #sweep = () => {
    const time = this.clock.read();
    this.#sweepAt = Infinity;
    let next = Infinity;
    if (this.size === 0) this.#slots = emptySlots(MIN_SLOTS);
    for (const call of this.values()) {
      if (call.deadline <= time) this.#overdue(call);
      if (call.deadline < next && this.get(call.ticket)) next = call.deadline;
    }
    if (next < this.#sweepAt) this.#arm(Math.max(next, time + SWEEP_MS));
  };
}
