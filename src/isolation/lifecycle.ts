/** Lifecycle calls, through comlink, with the deadlines and error codes that it lacks. */
import { type Remote, wrap } from 'comlink';
import type { DriverError } from '../base/errors.ts';
import type { AttachmentId } from '../core/driver-interface.ts';
import { unsendable } from '../transport/errors.ts';
import type { Lifecycle, Outcome, Ticket } from '../transport/protocol.ts';
import type { Connection } from './connection.ts';
import type { PendingCall, PendingCalls } from './pending.ts';

/**
 * How many calls may be sent and not yet begun. The answer to a probe's request queues behind those calls, so
 * without a limit none of 10,000 probes would finish before the last had begun.
 */
const WINDOW = 64;

/** Requests need no window, as those that wait too long are dropped. */
const isInWindow = (callback: string) => !['op', 'check', 'show', 'store'].includes(callback);

export type Send<T> = (remote: Remote<Lifecycle>, ticket: Ticket) => Promise<Outcome<T>>;

export class LifecycleCalls {
  readonly #remote: Remote<Lifecycle>;
  readonly #connection: Connection;
  readonly #pending: PendingCalls;
  #held: (() => void)[] = [];
  #firstHeld = 0;
  #notBegun = 0;

  constructor(connection: Connection, pending: PendingCalls) {
    this.#connection = connection;
    this.#pending = pending;
    this.#remote = wrap<Lifecycle>(connection.endpoint);
  }

  run<T>(callback: string, attachment: AttachmentId | undefined, send: Send<T>): Promise<T> {
    return new Promise<T>((resolve, reject: (error: DriverError) => void) => {
      const caller = { resolve, reject };
      const ticket = this.#pending.add({
        ticket: 0,
        caller,
        attachment,
        callback,
        op: undefined,
        deadline: Infinity,
      });
      const isWindowed = isInWindow(callback);
      const dispatch = () => {
        if (isWindowed) this.#notBegun++;
        send(this.#remote, ticket)
          .then((outcome) => {
            const error = 'value' in outcome ? undefined : this.#connection.errorFrom(outcome.error);
            if (!this.#pending.take(ticket)) return;
            if ('value' in outcome) resolve(outcome.value);
            else if (error) reject(error);
          })
          .catch((thrown: unknown) => {
            const call = this.#pending.take(ticket);
            if (call?.deadline === Infinity) this.began(call);
            call?.caller.reject(unsendable(`the arguments of ${callback}`, thrown));
          });
      };
      if (isWindowed) this.inTurn(dispatch);
      else dispatch();
    });
  }

  /** Runs `send` once the calls that were made before it have been sent. */
  inTurn(send: () => void): void {
    if (this.#notBegun < WINDOW && this.#held.length === 0) send();
    else this.#held.push(send);
  }

  began({ callback }: PendingCall): void {
    if (!isInWindow(callback)) return;
    this.#notBegun--;
    while (this.#notBegun < WINDOW && this.#firstHeld < this.#held.length) this.#held[this.#firstHeld++]?.();
    if (this.#firstHeld * 2 < this.#held.length) return;
    this.#held = this.#held.slice(this.#firstHeld);
    this.#firstHeld = 0;
  }
}
