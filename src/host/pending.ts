/** The calls that one worker has yet to answer, with one timer for all their deadlines. */
import type { DriverError } from '../base/errors.ts';
import type { BindingId } from '../core/port.ts';
import { type Blame, nextId, type Ticket } from '../driver/wire/protocol.ts';
import { clearTimeout, now, setImmediate, setTimeout } from './timers.ts';

/** Deadlines that lie closer together than this are met together. */
const SWEEP_MS = 5;

export interface Caller {
  resolve(value: unknown): void;
  reject(error: DriverError): void;
}

export interface PendingCall {
  readonly caller: Caller;
  readonly binding: BindingId | undefined;
  /** A callback's name, or `op`. */
  readonly callback: string;
  readonly op: string | undefined;
  /** `Infinity` for a callback that has not begun. */
  deadline: number;
  /** Its deadline has been put off once, because the host itself was stalled. */
  extended?: boolean;
}

export function blameOf({ binding, callback, op }: PendingCall): Blame {
  return { binding, callback: op === undefined ? callback : `op:${op}` };
}

export class PendingCalls {
  readonly #calls = new Map<Ticket, PendingCall>();
  readonly #overdue: (ticket: Ticket, call: PendingCall, hostLateMs: number) => void;
  #lastTicket = 0;
  #timer: NodeJS.Timeout | undefined;
  #sweepAt = Infinity;

  /** `overdue` takes the call, or is asked again shortly. */
  constructor(overdue: (ticket: Ticket, call: PendingCall, hostLateMs: number) => void) {
    this.#overdue = overdue;
  }

  get size(): number {
    return this.#calls.size;
  }

  add(call: PendingCall): Ticket {
    const ticket = (this.#lastTicket = nextId(this.#lastTicket));
    this.#calls.set(ticket, call);
    if (call.deadline < this.#sweepAt) this.#arm(call.deadline);
    return ticket;
  }

  get(ticket: Ticket): PendingCall | undefined {
    return this.#calls.get(ticket);
  }

  values(): PendingCall[] {
    return [...this.#calls.values()];
  }

  take(ticket: Ticket): PendingCall | undefined {
    const call = this.#calls.get(ticket);
    this.#calls.delete(ticket);
    return call;
  }

  setDeadline(call: PendingCall, deadline: number): void {
    call.deadline = deadline;
    if (deadline < this.#sweepAt) this.#arm(deadline);
  }

  rejectAll(errorFor: () => DriverError): void {
    const calls = this.values();
    this.#calls.clear();
    clearTimeout(this.#timer);
    this.#sweepAt = Infinity;
    for (const { caller } of calls) caller.reject(errorFor());
  }

  #arm(time: number): void {
    clearTimeout(this.#timer);
    this.#sweepAt = time;
    // An answer that came while the host was busy is read before the immediate runs.
    const delayMs = Math.min(2 ** 31 - 1, Math.max(1, Math.ceil(time - now())));
    this.#timer = setTimeout(() => setImmediate(this.#sweep), delayMs).unref();
  }

  readonly #sweep = () => {
    const time = now();
    const hostLateMs = time - this.#sweepAt;
    this.#sweepAt = Infinity;
    let next = Infinity;
    for (const [ticket, call] of this.#calls) {
      if (call.deadline <= time) this.#overdue(ticket, call, hostLateMs);
      if (call.deadline < next && this.#calls.has(ticket)) next = call.deadline;
    }
    if (next < this.#sweepAt) this.#arm(Math.max(next, time + SWEEP_MS));
  };
}
