import { Backoff, HAS_SECOND_CORE } from '../../transport/spin-wait.ts';

const POLL_MS = 0.2;

/**
 * Keeps the event loop turning for a moment after a request. Waking a thread that has gone to sleep takes about
 * as long as QEMU takes to answer. Timers and other I/O are served on every turn.
 */
export class BusyPoll {
  readonly #answered: () => boolean;
  readonly #backoff = new Backoff();
  /** 0 while the loop may sleep. */
  #until = 0;

  constructor(answered: () => boolean) {
    this.#answered = answered;
  }

  /** Call this with each request, to poll for the next `POLL_MS`. */
  extend(): void {
    if (this.#until > 0) this.#backoff.record(true);
    else if (HAS_SECOND_CORE && this.#backoff.worthTrying()) setImmediate(this.#turn);
    else return;
    this.#until = performance.now() + POLL_MS;
  }

  readonly #turn = (): void => {
    if (performance.now() < this.#until) {
      setImmediate(this.#turn);
      return;
    }
    this.#until = 0;
    this.#backoff.record(this.#answered());
  };
}
